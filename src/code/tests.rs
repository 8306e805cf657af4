//! Reception overheads against published figures and closed forms.

use super::*;

const SETTINGS: CodeSettings = CodeSettings {
    kind: None,
    header: 0.0,
    c: 0.03,
    delta: 0.5,
    decoder: Decoder::Peeling,
    mode: RaptorMode::Real,
    field: Field::Gf256,
    coefficients: false,
};

/// For each of `peers` peers, the symbols beyond `chunks` that it needs. Every other symbol is a shared one.
fn extra_symbols(kind: CodeKind, settings: CodeSettings, chunks: u32, peers: usize) -> Vec<f64> {
    let mut code = build(kind, &settings, Dimensions { nodes: peers + 1, chunks, seed: 1 });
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
    use Decoder::*;
    // Per cent, with a standard error of at most 0.2.
    let table = [
        (Peeling, 0.03, 100, 35.1),
        (Peeling, 0.03, 1000, 12.9),
        (Peeling, 0.03, 10_000, 4.73),
        (Peeling, 0.1, 100, 32.6),
        (Peeling, 0.1, 1000, 17.6),
        (Peeling, 0.1, 10_000, 8.93),
        (MaximumLikelihood, 0.03, 100, 6.58),
        (MaximumLikelihood, 0.03, 1000, 0.73),
    ];
    for (decoder, c, chunks, expected) in table {
        let extra =
            extra_symbols(CodeKind::Lt, CodeSettings { c, decoder, ..SETTINGS }, chunks, 2_000_000 / chunks as usize);
        let percent: Vec<f64> = extra.iter().map(|extra| 100.0 * extra / f64::from(chunks)).collect();
        assert_mean(&percent, expected, if expected < 5.0 { 0.1 } else { 0.2 });
    }
}

#[test]
fn lt_decodes_past_sixteen_bits_of_symbols() {
    // Luby's bound on the overhead, 2 ln(R/δ) R / K, is 2.3% here on top of the 1.1% that normalising adds.
    let extra = extra_symbols(CodeKind::Lt, SETTINGS, 70_000, 3);
    assert!(extra.iter().all(|extra| (1.0..0.05 * 70_000.0).contains(extra)), "{extra:?}");
}

#[test]
fn random_rows_need_the_extra_symbols_that_theory_says() {
    // Σ 1 / (q^i − 1): 1.607 for bits and 0.00394 for bytes.
    for (field, expected) in [(Field::Gf2, 1.607), (Field::Gf256, 0.003_94)] {
        let settings = CodeSettings { field, ..SETTINGS };
        assert_mean(&extra_symbols(CodeKind::Rlnc, settings, 30, 10_000), expected, 0.0);
        assert_mean(&extra_symbols(CodeKind::Rlnc, settings, exact_rank_limit(field) + 1, 3000), expected, 0.0);
    }
}

#[test]
fn raptorq_fails_as_often_as_measured_and_its_model_does_the_same() {
    let measured = 119.0 / 20_000.0;
    let real = extra_symbols(CodeKind::RaptorQ, SETTINGS, 100, 5000);
    assert_mean(&real, measured, (measured / 20_000.0f64).sqrt());
    let real_rate = real.iter().sum::<f64>() / 5000.0;
    let model =
        extra_symbols(CodeKind::RaptorQ, CodeSettings { mode: RaptorMode::Statistical, ..SETTINGS }, 100, 100_000);
    assert_mean(&model, real_rate, (real_rate / 5000.0).sqrt());
    assert_mean(&model, measured, (measured / 20_000.0f64).sqrt());
}

#[test]
fn raptorq_takes_symbol_numbers_past_twenty_four_bits() {
    let mut code = build(CodeKind::RaptorQ, &SETTINGS, Dimensions { nodes: 2, chunks: 20, seed: 1 });
    let mut receptions =
        ((1 << 24) - 10..).map(|id| code.receive(NodeId::new(1), Symbol { id, slot: Symbol::UNSHARED }, &[]));
    assert!((19..22).contains(&receptions.position(|reception| reception == Reception::Decoded).unwrap()));
}
