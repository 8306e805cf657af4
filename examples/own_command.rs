//! The whole `fountainsim` command, with a scheme and a code of your own.
//!
//! ```text
//! cargo run --release --example own_command -- compare case-2 --controllers batches,cascade --set controller.batch=5
//! cargo run --release --example own_command -- run case-2 --set code.kind=padded --set code.extra=0.1
//! ```

use std::process::ExitCode;

use fountainsim::{
    Capabilities, Code, CodeFamily, Driver, Entry, Findings, Key, NodeId, Plan, Planner, Reception, Registry, Result,
    Scheme, Sends, Setup, State, Status, Symbol,
};

/// All who have the file serve the first few who wait.
#[derive(Clone)]
struct Batches {
    size: usize,
    largest_pool: usize,
}

impl Scheme for Batches {
    fn build(&self, _setup: &Setup) -> Result<Driver<'static>> {
        Ok(Driver::Planner(Box::new(self.clone())))
    }

    fn capabilities(&self) -> Capabilities {
        Capabilities::new(Sends::Symbols)
    }
}

impl Planner for Batches {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let seeds = state.nodes(Status::Seeding).map(|id| (id, state.swarm.node(id).uplink));
        let batch = state.nodes(Status::Downloading).take(self.size);
        let share = seeds.clone().map(|seed| seed.1).sum::<f64>() / batch.clone().count() as f64;
        self.largest_pool = self.largest_pool.max(seeds.clone().count());
        let mut plan = Plan::new(seeds);
        batch.for_each(|peer| plan.send_direct(peer, share.min(state.swarm.node(peer).downlink)));
        plan
    }

    fn report(&mut self, findings: &mut Findings) {
        findings.set("largest_pool", self.largest_pool as f64);
    }
}

/// A code that needs a fixed share more than the file.
struct Padded(f64);

/// By node, the symbols that it still needs.
struct Countdown(Vec<u32>);

impl CodeFamily for Padded {
    fn build(&self, setup: &Setup) -> Box<dyn Code> {
        let needed = (f64::from(setup.swarm().chunks()) * (1.0 + self.0)).round() as u32;
        Box::new(Countdown(vec![needed; setup.swarm().peer_count() + 1]))
    }
}

impl Code for Countdown {
    fn receive(&mut self, peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        self.0[peer.index()] -= 1;
        if self.0[peer.index()] == 0 { Reception::Decoded } else { Reception::Useful }
    }
}

/// The built-in schemes and codes, and these two.
pub fn registry() -> Result<Registry> {
    let batches = Entry::<dyn Scheme>::new("batches", "Serves a few peers at a time, without relaying", |keys| {
        Ok(Box::new(Batches { size: keys.whole("batch", 1..=1000)?, largest_pool: 0 }))
    });
    let padded = Entry::<dyn CodeFamily>::new("padded", "Needs a fixed share of extra symbols", |keys| {
        Ok(Box::new(Padded(keys.number("extra", 0.0..=10.0)?)))
    });
    Registry::default()
        .with_scheme(batches.with_keys(&[Key::whole("batch", "how many peers are served at once").or("1")]))?
        .with_code(padded.with_keys(&[Key::quantity("extra", "the share of extra symbols").or("0.05")]))
}

fn main() -> Result<ExitCode> {
    Ok(fountainsim::main_with(&registry()?))
}
