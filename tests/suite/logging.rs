//! What `RUST_LOG` shows of a run.

use crate::common::*;

#[test]
fn protocols_and_connections_log_their_decisions_with_the_time_and_the_node() {
    let desk = Desk::new();
    let text = "engine = 'packet'\nfile.size = '200 kB'\nsource.uplink = '10 Mbit/s'
        network = {latency='10 ms',loss=0.05}\ntransport.kind = 'tcp'\npeers = [{count=3,uplink='2 Mbit/s'}]";
    desk.write("swarm.toml", text);
    let run = |filter: &str, out: &str| {
        let script = format!("RUST_LOG={filter} fountainsim run swarm.toml --out {out}");
        String::from_utf8(desk.shell(&script).output().unwrap().stderr).unwrap()
    };
    let of_protocols = run("fountainsim::protocol=debug", "protocols");
    assert_has(&of_protocols, &["0.000000 s, the source: plans", "for 3 waiting peers"]);
    let of_connections = run("fountainsim::net=debug", "connections");
    assert!(of_connections.contains(" s, peer ") && !of_connections.contains("plans"), "{of_connections}");
    assert!(!run("", "quiet").contains(" s, "));
    assert_eq!(desk.read("protocols/summary.json"), desk.read("quiet/summary.json"));
}
