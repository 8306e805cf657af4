//! Scenarios drawn from a seed: wild ones, with every kind of trouble, and mild ones, with none.

use std::fmt::Display;

use fountainsim::Scenario;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// The data files that the scenarios name. The rates are in Mbit/s, and every link ends up working.
const FILES: [(&str, &str); 5] = [
    ("pause.csv", "time,rate (Mbit/s)\n0,3\n0.2,0\n0.9,3\n"),
    ("fall.csv", "time,rate (Mbit/s)\n0,8\n0.15,0.3\n"),
    ("rise.csv", "time,rate (Mbit/s)\n0,0\n0.3,0.2\n1,10\n"),
    ("saw.csv", "time,rate (Mbit/s)\n0,4\n0.1,1\n0.25,6\n0.3,0.02\n0.6,2\n1.5,0\n40,5\n"),
    ("sessions.avt", "a 3 0 0.3 0.5 0.8 1 99999\nb 2 0.1 0.2 0.25 0.6\nc 2 0 0.4 30 99999\n"),
];

/// A scenario as keys and values, so that a report can print it and a search can move one of them.
#[derive(Clone)]
pub struct Drawn(pub Vec<(String, String)>);

impl Drawn {
    pub fn set(&mut self, key: &str, value: impl Display) {
        self.0.retain(|entry| entry.0 != key);
        self.0.push((key.into(), value.to_string()));
    }

    pub fn with(&self, key: &str, value: impl Display) -> Self {
        let mut changed = self.clone();
        changed.set(key, value);
        changed
    }

    pub fn get(&self, key: &str) -> Option<&str> {
        self.0.iter().find(|entry| entry.0 == key).map(|entry| entry.1.as_str())
    }

    /// As a scenario file, which finds the data files in `tests/search/scenarios.rs`.
    pub fn text(&self) -> String {
        let line = |(key, value): &(String, String)| format!("{key} = {value}");
        let top = self.0.iter().filter(|entry| !entry.0.starts_with("peers.")).map(line);
        let group = |number: usize| {
            let prefix = format!("peers.{number}.");
            let own: Vec<String> =
                self.0.iter().filter_map(|entry| Some(line(entry).strip_prefix(&prefix)?.into())).collect();
            (!own.is_empty()).then(|| format!("{{ {} }}", own.join(", ")))
        };
        let peers = format!("peers = [{}]", (0..).map_while(group).collect::<Vec<_>>().join(", "));
        top.chain([peers]).collect::<Vec<_>>().join("\n")
    }

    pub fn scenario(&self) -> Scenario {
        let scenario = Scenario::parse(&self.text()).unwrap_or_else(|error| panic!("{error} in\n{}", self.text()));
        FILES.iter().fold(scenario, |scenario, (name, text)| scenario.with_file(name, text.as_bytes()))
    }
}

pub fn quoted(amount: impl Display, unit: &str) -> String {
    format!("'{amount} {unit}'")
}

struct Dice {
    rng: ChaCha8Rng,
    drawn: Drawn,
}

impl Dice {
    fn new(seed: u64) -> Self {
        Self { rng: ChaCha8Rng::seed_from_u64(seed), drawn: Drawn(vec![("seed".into(), seed.to_string())]) }
    }

    /// Evenly spread on a logarithmic scale, with three decimals.
    fn between(&mut self, low: f64, high: f64) -> f64 {
        (1e3 * low * (high / low).powf(self.rng.random())).round() / 1e3
    }

    fn amount(&mut self, key: &str, (low, high): (f64, f64), unit: &str) -> f64 {
        let amount = self.between(low, high);
        self.drawn.set(key, quoted(amount, unit));
        amount
    }

    /// With the probability `chance`, sets `key` to one of `values`. Says whether it did.
    fn maybe(&mut self, chance: f64, key: &str, values: &[&str]) -> bool {
        let (happens, value) = (self.rng.random_bool(chance), values[self.rng.random_range(0..values.len())]);
        if happens {
            self.drawn.set(key, value);
        }
        happens
    }

    fn wild_group(&mut self, number: usize) {
        let key = |field: &str| format!("peers.{number}.{field}");
        self.maybe(1.0, &key("count"), &["1", "1", "2", "3", "5", "12"]);
        self.amount(&key("uplink"), (0.3, 20.0), "Mbit/s");
        self.maybe(0.08, &key("uplink"), &["0"]);
        self.maybe(0.12, &key("uplink"), &TRACES);
        if self.rng.random_bool(0.4) {
            self.amount(&key("downlink"), (1.0, 50.0), "Mbit/s");
        }
        self.maybe(0.1, &key("downlink"), &TRACES);
        self.maybe(0.3, &key("weight"), &["7", "{formula='i'}", if number == 0 { "2" } else { "0" }]);
        let comes = self.maybe(0.12, &key("join"), &["'0.4 s'", "'20 s'"])
            || self.maybe(0.12, &key("arrivals"), &["{dist='exponential',mean='0.3 s'}"]);
        if !comes && self.maybe(0.12, &key("availability"), &["'sessions.avt'"]) {
            self.maybe(1.0, &key("count"), &["1", "3"]);
        } else {
            self.maybe(0.15, &key("lifetime"), &["{dist='exponential',mean='1 s'}"]);
        }
        self.maybe(0.25, &key("linger"), &["0", "'0.2 s'"]);
        self.maybe(0.12, &key("forwards"), &["false"]);
        self.maybe(0.08, &key("advertised"), &["0.2", "5"]);
        self.maybe(0.05, &key("processing"), &["'3 ms'", "'200 ms'"]);
    }

    fn mirrors(&mut self, number: usize) {
        let key = |field: &str| format!("peers.{number}.{field}");
        self.maybe(1.0, &key("count"), &["1", "2"]);
        self.amount(&key("uplink"), (1.0, 30.0), "Mbit/s");
        self.drawn.set(&key("holds"), "[0, 1]");
        self.drawn.set(&key("weight"), 0);
    }
}

const TRACES: [&str; 4] = ["{trace='pause.csv'}", "{trace='fall.csv'}", "{trace='rise.csv'}", "{trace='saw.csv'}"];

/// A small swarm with any of churn, traces, jitter, bursts, silent peers, a topology, mirrors and a source that leaves.
pub fn wild(seed: u64) -> Drawn {
    let mut dice = Dice::new(seed);
    dice.amount("file.size", (2.0, 400.0), "kB");
    dice.amount("source.uplink", (1.0, 50.0), "Mbit/s");
    dice.maybe(0.12, "source.uplink", &TRACES);
    dice.maybe(0.25, "source.lifetime", &["'0.1 s'", "'0.5 s'", "'1.5 s'", "'5 s'"]);
    let groups = dice.rng.random_range(1..=3);
    (0..groups).for_each(|number| dice.wild_group(number));
    if dice.rng.random_bool(0.25) {
        dice.mirrors(groups);
        dice.maybe(0.2, &format!("peers.{groups}.lifetime"), &["'0.3 s'"]);
        dice.maybe(0.15, &format!("peers.{groups}.join"), &["'0.2 s'"]);
    }
    dice.maybe(0.85, "network.latency", &["'1 ms'", "'10 ms'", "'40 ms'", "'150 ms'"]);
    dice.maybe(0.3, "network.jitter", &["'1 ms'", "'20 ms'"]);
    if dice.maybe(0.4, "network.loss", &["0.005", "0.03", "0.15"]) {
        dice.maybe(0.4, "network.burst", &["3", "10"]);
    }
    dice.maybe(0.25, "network.buffer", &["5", "20", "'30 ms'", "'inf'"]);
    let cores = [
        "{generate='cross-isp',isps=2,default_capacity='1 Mbit/s'}",
        "{generate='cross-isp',isps=3,default_capacity='8 Mbit/s'}",
    ];
    dice.maybe(0.2, "topology", &cores);
    dice.maybe(0.25, "transport.kind", &["'udp'", "'tcp'"]);
    dice.maybe(0.3, "code.kind", &["'ideal'", "'lt'", "'raptorq'", "'rlnc'"]);
    dice.maybe(0.05, "controller.replan_delay", &["'50 ms'"]);
    dice.drawn
}

/// A [`wild`] swarm over any transport and congestion control, perhaps beside other people's flows.
pub fn connected(seed: u64) -> Drawn {
    let mut dice = Dice { drawn: wild(seed), ..Dice::new(!seed) };
    dice.maybe(0.7, "transport.kind", &["'quic-datagram'", "'quic-datagram'", "'tcp'"]);
    if !dice.maybe(0.7, "transport.congestion", &["'bbr'", "'bbr'", "'newreno'"]) {
        dice.maybe(0.3, "transport.stack", &["'classic'"]);
    }
    dice.maybe(0.15, "transport.initial_window", &["'inf'", "1"]);
    dice.maybe(0.3, "network.uplink_queue", &["'host'"]);
    dice.maybe(0.15, "traffic", &["[{from='source',to='outside'}]", "[{from='source',to='group1'}]"]);
    dice.drawn
}

/// A swarm in which packets should cost little more than their headers: there are many chunks for each peer, a
/// download lasts a hundred round trips or more, and every uplink has ample room for acknowledgements.
pub fn mild(seed: u64) -> Drawn {
    let mut dice = Dice::new(seed);
    let count = dice.between(2.0, 24.0).round();
    dice.drawn.set("peers.0.count", count);
    let chunks = (count * dice.between(30.0, 60.0)).round().max(600.0);
    dice.drawn.set("file.size", quoted(1400.0 * chunks, "B"));
    dice.drawn.set("file.chunks", chunks);
    dice.amount("source.uplink", (0.4, 3.0), "Mbit/s");
    let uplink = dice.amount("peers.0.uplink", (0.6, 1.5), "Mbit/s");
    let unequal = format!("{{dist='uniform',low='{} Mbit/s',high='{} Mbit/s'}}", uplink / 2.0, 2.0 * uplink);
    dice.maybe(0.5, "peers.0.uplink", &[&unequal]);
    dice.maybe(0.4, "peers.0.downlink", &["{formula='4*uplink'}", "'3 Mbit/s'"]);
    dice.maybe(0.3, "peers.0.weight", &["{formula='1+i/n'}", "{formula='i'}"]);
    dice.maybe(0.2, "peers.0.linger", &["0", "'2 s'"]);
    dice.maybe(0.15, "peers.0.arrivals", &["{dist='exponential',mean='0.5 s'}"]);
    if dice.rng.random_bool(0.25) {
        dice.mirrors(1);
        dice.amount("peers.1.uplink", (0.2, 1.5), "Mbit/s");
    }
    dice.amount("network.latency", (1.0, 5.0), "ms");
    dice.drawn
}
