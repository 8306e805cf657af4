//! Every parser, through the public API. The first byte says which kind of file the others are.

#![no_main]

use fountainsim::{Result, Scenario, Simulation};

const SWARM: &str = "file = { size = '1 MB', chunks = 20 }\nsource.uplink = '1 Mbit/s'\n";

fn scenario(kind: u8, bytes: &[u8]) -> Result<Scenario> {
    let with_peers = |keys: &str| Scenario::parse(&format!("{SWARM}peers = [{{ {keys} }}]"));
    let plain = || with_peers("count = 3, uplink = '1 Mbit/s'");
    let graph = |name: &str| {
        let topology = format!("{{ file = '{name}', default_capacity = '1 Mbit/s', component = 'largest' }}");
        plain()?.with_file(name, bytes).with("topology", topology)
    };
    let trace =
        |name: &str| Ok(with_peers(&format!("uplink = '1 Mbit/s', availability = '{name}'"))?.with_file(name, bytes));
    let text = String::from_utf8_lossy(bytes);
    match kind {
        b'g' => graph("graph.gml"),
        b'x' => graph("graph.graphml"),
        b'e' => graph("graph.csv"),
        b'r' => graph("weights.intra"),
        b'a' => trace("trace.avt"),
        b't' => trace("trace.csv"),
        b'p' => Ok(with_peers("file = 'peers.csv'")?.with_file("peers.csv", bytes)),
        b'h' => Ok(with_peers("count = 3, uplink.histogram = 'bins.csv'")?.with_file("bins.csv", bytes)),
        b'l' => {
            let latency = "{ file = 'rtt.csv', unit = 'ms', round_trip = true }";
            plain()?.with_file("rtt.csv", bytes).with("network.latency", latency)
        }
        b'w' => plain()?.with_file("regions.csv", bytes).with("peers.0.region.weights", "regions.csv"),
        b'c' => Ok(with_peers("count = 3, uplink.trace = 'rates.csv'")?.with_file("rates.csv", bytes)),
        b'f' => plain()?.with("peers.0.weight", format!("{{ formula = '''{text}''' }}")),
        _ => plain()?.with("source.uplink", text),
    }
}

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    if let [kind, bytes @ ..] = data
        && let Ok(simulation) = scenario(*kind, bytes).and_then(|scenario| Simulation::new(&scenario))
    {
        let bounds = simulation.bounds();
        assert!([bounds.static_bound, bounds.dynamic_bound].into_iter().flatten().all(|bound| bound >= 0.0));
    }
});
