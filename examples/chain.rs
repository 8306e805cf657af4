//! A protocol for the packet engine: each peer passes every piece to the next. Run it with `cargo run --example chain`.

use fountainsim::{Arrival, Host, NodeId, Payload, Protocol, Protocols, Result, Scenario, Simulation, Transport};

struct Chain;

impl Chain {
    fn pass_on(payload: &Payload, host: &mut Host<'_, '_, ()>) {
        let next = NodeId::new(host.id().index() + 1);
        if next.index() <= host.swarm().peer_count() {
            host.send_chunk(Transport::Tcp, next, payload, 0);
        }
    }
}

impl Protocol for Chain {
    type Message = ();

    fn start(&mut self, host: &mut Host<'_, '_, ()>) {
        if host.has_file() {
            (0..host.swarm().chunks()).for_each(|piece| Self::pass_on(&Payload::numbered(piece), host));
        }
    }

    fn chunk(&mut self, arrival: Arrival, host: &mut Host<'_, '_, ()>) {
        Self::pass_on(&arrival.payload, host);
    }
}

/// Runs the protocol on `scenario`, and returns the last finish.
pub fn last_finish(scenario: &Scenario) -> Result<Option<f64>> {
    let scenario =
        scenario.clone().with("engine", "packet")?.with("code.kind", "none")?.with("transport.kind", "tcp")?;
    let outcome = Simulation::new(&scenario)?.custom().protocol("chain", Protocols::new(|_| Chain)).run()?;
    Ok(outcome.summary.last_finish)
}

fn main() -> Result<()> {
    let text = "file.size = '5 MB'\nsource.uplink = '10 Mbit/s'\npeers = [{ count = 10, uplink = '10 Mbit/s' }]";
    println!("last finish: {:?} s", last_finish(&Scenario::parse(text)?.with("network.latency", "10 ms")?)?);
    Ok(())
}
