//! Reception overheads against published figures and closed forms.

use super::{BUILT_IN, Code, Reception, Symbol};
use crate::model::NodeId;
use crate::scenario::{Role, Scenario, Vocabulary};

/// The code `name` with the `[code]` table `keys`.
fn build(name: &str, keys: &str, chunks: u32, peers: usize) -> Box<dyn Code> {
    let text = format!(
        "file = {{size=1,chunks={chunks}}}\nsource.uplink = 1\npeers = [{{count={peers},uplink=1}}]\ncode = {{{keys}}}"
    );
    let entry = BUILT_IN.iter().map(|entry| entry()).find(|entry| entry.name == name).unwrap();
    let mut vocabulary = Vocabulary::default();
    vocabulary.add(Role::Controller, "dynamic-rateless", &[]).unwrap();
    vocabulary.add(Role::Code, entry.name, &entry.keys).unwrap();
    let scenario = Scenario::parse(&text).unwrap();
    let (setup, _) = scenario.resolve(&vocabulary).unwrap();
    scenario.read_settings(Role::Code, &entry.keys, &setup, &*entry.read).unwrap().build(&setup)
}

/// For each of `peers` peers, the symbols beyond `chunks` that it needs. Every other symbol is a shared one.
fn extra_symbols(name: &str, keys: &str, chunks: u32, peers: usize) -> Vec<f64> {
    let mut code = build(name, keys, chunks, peers);
    let mut made = 0;
    let mut needed = |peer: NodeId| {
        let decodes = |_: &u32| {
            made += 1;
            let proposed = Symbol { id: made, slot: if made % 2 == 0 { 0 } else { Symbol::UNSHARED } };
            let id = code.emit(proposed, NodeId::SOURCE, peer);
            code.receive(peer, Symbol { id, ..proposed }, &[]) == Reception::Decoded
        };
        f64::from((1..).find(decodes).unwrap() - chunks)
    };
    (1..=peers).map(|peer| needed(NodeId::new(peer))).collect()
}

/// The mean of `values` is within three standard errors of `expected`, whose own standard error is `error`.
fn assert_mean(values: &[f64], expected: f64, error: f64) {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    assert!(
        (mean - expected).abs() <= 3.0 * (variance / count + error * error).sqrt(),
        "{mean} for {expected}, with variance {variance} over {count}"
    );
}

#[test]
fn lt_overhead_agrees_with_an_independent_simulation() {
    // Per cent, with a standard error of at most 0.2.
    let table = [
        ("peeling", 0.03, 100, 35.1),
        ("peeling", 0.03, 1000, 12.9),
        ("peeling", 0.03, 10_000, 4.73),
        ("peeling", 0.1, 100, 32.6),
        ("peeling", 0.1, 1000, 17.6),
        ("peeling", 0.1, 10_000, 8.93),
        ("ml", 0.03, 100, 6.58),
        ("ml", 0.03, 1000, 0.73),
    ];
    for (decoder, c, chunks, expected) in table {
        let extra = extra_symbols("lt", &format!("c={c},decoder='{decoder}'"), chunks, 2_000_000 / chunks as usize);
        let percent: Vec<f64> = extra.iter().map(|extra| 100.0 * extra / f64::from(chunks)).collect();
        assert_mean(&percent, expected, if expected < 5.0 { 0.1 } else { 0.2 });
    }
}

#[test]
fn lt_decodes_past_sixteen_bits_of_symbols() {
    // Luby's bound on the overhead, 2 ln(R/δ) R / K, is 2.3% here on top of the 1.1% that normalising adds.
    let extra = extra_symbols("lt", "", 70_000, 3);
    assert!(extra.iter().all(|extra| (1.0..0.05 * 70_000.0).contains(extra)), "{extra:?}");
}

#[test]
fn random_rows_need_the_extra_symbols_that_theory_says() {
    // Σ 1 / (q^i − 1): 1.607 for bits and 0.00394 for bytes.
    for (keys, too_many_for_exact_ranks, expected) in [("field='gf2'", 8193, 1.607), ("field='gf256'", 4097, 0.003_94)]
    {
        assert_mean(&extra_symbols("rlnc", keys, 30, 10_000), expected, 0.0);
        assert_mean(&extra_symbols("rlnc", keys, too_many_for_exact_ranks, 3000), expected, 0.0);
    }
}

#[test]
fn raptorq_fails_as_often_as_measured_and_its_model_does_the_same() {
    let measured = 119.0 / 20_000.0;
    let real = extra_symbols("raptorq", "", 100, 5000);
    assert_mean(&real, measured, (measured / 20_000.0f64).sqrt());
    let real_rate = real.iter().sum::<f64>() / 5000.0;
    let model = extra_symbols("raptorq", "mode='statistical'", 100, 100_000);
    assert_mean(&model, real_rate, (real_rate / 5000.0).sqrt());
    assert_mean(&model, measured, (measured / 20_000.0f64).sqrt());
}

#[test]
fn raptorq_takes_symbol_numbers_past_twenty_four_bits() {
    let mut code = build("raptorq", "", 20, 1);
    let mut receptions =
        ((1 << 24) - 10..).map(|id| code.receive(NodeId::new(1), Symbol { id, slot: Symbol::UNSHARED }, &[]));
    assert!((19..22).contains(&receptions.position(|reception| reception == Reception::Decoded).unwrap()));
}

/// How many symbols peer 2 needs, if the `senders` take turns and each node has only its own part of the code.
fn symbols_between_owners(name: &str, keys: &str, chunks: u32, senders: &[usize]) -> u32 {
    let whole = build(name, keys, chunks, 2);
    let mut codes = [0, 1, 2].map(|node| whole.for_node(NodeId::new(node)).unwrap());
    let receiver = NodeId::new(2);
    let decodes = |&count: &u32| {
        let sender = senders[count as usize % senders.len()];
        let proposed = Symbol { id: u64::from(count - 1), slot: Symbol::UNSHARED };
        let id = codes[sender].emit(proposed, NodeId::new(sender), receiver);
        codes[2].receive(receiver, Symbol { id, ..proposed }, &[]) == Reception::Decoded
    };
    (1..).find(decodes).unwrap()
}

#[test]
fn every_built_in_code_works_when_each_node_owns_its_part() {
    for name in ["none", "ideal", "raptorq", "rlnc"] {
        assert!((100..102).contains(&symbols_between_owners(name, "", 100, &[0])), "{name}");
    }
    assert_eq!(symbols_between_owners("raptor", "overhead=0.1", 100, &[0]), 110);
    // The last of two sets begins at chunk 64, after the first set's data and parity.
    assert_eq!(symbols_between_owners("reed-solomon", "", 64, &[0]), 64 + 32);
    assert!((100..200).contains(&symbols_between_owners("lt", "", 100, &[0])));
}

#[test]
fn raptorq_senders_that_know_nothing_of_each_other_seldom_repeat_an_id() {
    // Half of the ids are drawn. They repeat about 3 K² / 2²⁷ times: once in 45 files of 1000 chunks, and 80 times among 60,000
    // chunks, or half as often in two blocks.
    assert!(symbols_between_owners("raptorq", "", 1000, &[0, 1]) < 1003);
    assert!(symbols_between_owners("raptorq", "", 60_000, &[0, 1]) < 60_000 + 100);
}

#[test]
#[should_panic(expected = "out of bounds")]
fn a_node_cannot_reach_the_decoder_of_another() {
    let mut own = build("lt", "", 10, 2).for_node(NodeId::new(1)).unwrap();
    own.receive(NodeId::new(2), Symbol { id: 0, slot: Symbol::UNSHARED }, &[]);
}
