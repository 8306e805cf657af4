//! The codes inside whole runs.

use fountainsim::Simulation;

use crate::common::*;

const WITH_PAYLOAD: [&str; 6] = [
    "{kind='none'}",
    "{kind='lt'}",
    "{kind='lt',decoder='ml'}",
    "{kind='raptorq'}",
    "{kind='rlnc'}",
    "{kind='rlnc',field='gf2'}",
];

#[test]
fn every_code_works_from_one_chunk_up_and_delivers_the_bytes() {
    for (code, chunks) in WITH_PAYLOAD.into_iter().flat_map(|code| [1, 2, 3, 300].map(|chunks| (code, chunks))) {
        let controller = if code.contains("none") { "mutualcast" } else { "dynamic-rateless" };
        let scenario = swarm(2.0, chunks, "{count=6,uplink=1,downlink=3}")
            .under(controller)
            .set("code", code)
            .set("network.loss", 0.1);
        let summary = Simulation::new(&scenario).unwrap().custom().verify(true).run().unwrap().summary;
        assert_eq!((summary.finished, summary.verified), (6, Some(6)), "{code} at {chunks}");
    }
    for (code, chunks) in ["{kind='ideal'}", "{kind='raptorq',mode='statistical'}"]
        .into_iter()
        .flat_map(|code| [1, 2, 3].map(|chunks| (code, chunks)))
    {
        let simulation = Simulation::new(&swarm(2.0, chunks, "{count=6,uplink=1}").set("code", code)).unwrap();
        assert_eq!(simulation.run().unwrap().summary.finished, 6);
        assert_has(simulation.custom().verify(true).run().unwrap_err().message(), &["needs a code with a payload"]);
    }
}

#[test]
fn lt_overhead_in_a_swarm_is_that_of_the_code() {
    // 12.9% at K = 1000, with a deviation of about 4% between peers.
    let overhead = swarm(10.0, 1000, "{count=600,uplink=1}")
        .under("client-server")
        .set("code.kind", "lt")
        .outcome()
        .summary
        .overhead;
    assert_near(overhead.unwrap(), 0.129, 0.06);
}

#[test]
fn raptorq_splits_a_large_file_into_blocks() {
    let scenario = swarm(2.0, 56_404, "{count=2,uplink=1}").under("static-rateless").set("code.kind", "raptorq");
    let summary = Simulation::new(&scenario).unwrap().custom().verify(true).run().unwrap().summary;
    assert_eq!(summary.verified, Some(2));
    assert!(summary.overhead.unwrap() < 0.01);
}

#[test]
fn headers_and_coefficients_count_against_the_links() {
    let lone = swarm(1.0, 100, "{count=1,uplink='1 kB/s'}")
        .set("file.size", "100 kB")
        .set("source.uplink", "1 kB/s")
        .set("code.header", "20 B");
    assert_near(lone.last(), 102.0, 1e-9);
    for (field, coefficient_bytes) in [("gf256", 100.0), ("gf2", 12.5)] {
        let outcome = lone.set("code.kind", "rlnc").set("code.field", field).outcome();
        assert_near(
            outcome.summary.last_finish.unwrap(),
            outcome.peers[0].received as f64 * (1020.0 + coefficient_bytes) / 1e3,
            1e-9,
        );
    }
}

#[test]
fn models_are_labelled_as_such() {
    let detail = |chunks: u32, code: &str| {
        swarm(1.0, chunks, "{count=1,uplink=1}").set("code", code).outcome().summary.code_detail.unwrap()
    };
    assert_has(&detail(10, "{kind='raptorq',mode='statistical'}"), &["statistical"]);
    assert_has(&detail(4097, "{kind='rlnc'}"), &["statistical"]);
    assert_has(&detail(10, "{kind='rlnc'}"), &["exact"]);
    assert_has(&swarm(1.0, 4097, "{count=2,uplink=1}").under("static-optimal").refusal(), &["file.chunks", "4096"]);
}
