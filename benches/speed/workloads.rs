//! What is run, and the ratios that are taken of it.

/// Scenario files that the runs below name.
pub const FILES: [(&str, &str); 3] = [
    (
        "mutualcast.toml",
        "file = { size = '1000 KiB', chunks = 1000 }
        source.uplink = '10 Mbit/s'
        peers = [{ count = 1000, uplink = '1 Mbit/s', downlink = '8 Mbit/s' }]",
    ),
    (
        "tcp.toml",
        "engine = 'packet'
        file.size = '3000 kB'
        source.uplink = '100 Mbit/s'
        peers = [{ count = 50, uplink = '10 Mbit/s', downlink = '50 Mbit/s' }]
        controller.kind = 'client-server'
        network.latency = '25 ms'",
    ),
    (
        "homes.toml",
        "file.size = '7300 kB'
        source.uplink = '20 Mbit/s'
        peers = [{ count = 1000, uplink = { dist = 'uniform', low = '0.5 Mbit/s', high = '2 Mbit/s' }, downlink = { formula = '8*uplink' } }]",
    ),
];

/// A name, and the arguments of fountainsim.
pub const OURS: &[(&str, &str)] = &[
    ("mutualcast", "run mutualcast.toml C=mutualcast"),
    ("static", "run case-4 N=1000 C=static-rateless"),
    ("dynamic", "run case-4 N=1000"),
    ("cascade", "run case-4 N=1000 C=cascade"),
    ("dynamic, lt", "run case-4 N=1000 --set code.kind=lt"),
    ("cascade, lt", "run case-4 N=1000 C=cascade --set code.kind=lt"),
    ("update, lt", "run software-update --set code.kind=lt"),
    ("update, raptorq", "run software-update --set code.kind=raptorq"),
    ("bittorrent", "run homes.toml K=1000 C=bittorrent"),
    ("packets, tcp", "run tcp.toml"),
    ("packets, udp", "run homes.toml C=static-rateless --engine packet"),
    ("block, raptorcast", "run block-broadcast N=1000 --set=file.size=2MB C=raptorcast"),
    ("block, turbine", "run block-broadcast N=1000 --set=file.size=2MB C=turbine"),
    ("block, rotor", "run block-broadcast N=1000 --set=file.size=2MB C=rotor"),
    ("block, gossipsub", "run block-broadcast N=1000 --set=file.size=2MB C=gossipsub"),
    ("explained, static", "explain case-4 N=1000 C=static-rateless --peer 17"),
    ("explained, dynamic", "explain case-4 N=1000 --peer 17"),
    ("explained, bittorrent", "explain homes.toml K=1000 C=bittorrent --peer 17"),
    ("explained, packets, tcp", "explain tcp.toml --peer 17"),
    ("detailed, mutualcast", "run mutualcast.toml C=mutualcast --details"),
    ("detailed, packets, tcp", "run tcp.toml --details"),
    ("gossip, N = 10,000", "run waku-gossip N=10000 --set=file.size=128kB"),
    ("a million peers, mutualcast", "run case-4 N=1000000 K=100 C=mutualcast"),
    ("a million peers, static-rateless", "run case-4 N=1000000 K=100 C=static-rateless"),
    ("a million peers, client-server", "run homes.toml N=1000000 K=100 C=client-server"),
    ("a million peers, bittorrent", "run homes.toml N=1000000 K=100 C=bittorrent"),
    ("sweep, 1 job", "sweep case-4 R=100 --jobs 1"),
    ("sweep, 2 jobs", "sweep case-4 R=100 --jobs 2"),
    ("sweep, 1000 runs", "sweep case-2 R=1000 K=10 C=static-rateless"),
    ("sweep, 11,000 runs", "sweep case-2 R=11000 K=10 C=static-rateless"),
    ("bounds, N = 100,000", "bounds case-4 N=100000"),
    ("bounds, N = 1,000,000", "bounds case-4 N=1000000"),
    ("traced, K = 2000", "run case-2 N=20 K=2000 --trace"),
    ("traced, K = 200,000", "run case-2 N=20 K=200000 --trace"),
];

/// A name, and the environment and arguments of the reference programs' `run`.
pub const THEIRS: &[(&str, &str)] = &[
    ("ns-3", "ns3 1000 1000"),
    ("SimGrid", "simgrid 1000 1000"),
    ("SimPy", "simpy 1000 1000"),
    ("bare loop", "SPREAD=20 floor 1000 10000"),
    ("ns-3, tcp", "tcp 50 3000"),
];

#[derive(Clone, Copy)]
pub enum Measure {
    Rate,
    Cpu,
    Wall,
    Memory,
}

use Measure::*;

/// One run's measure over another's.
pub const RATIOS: &[(Measure, &str, &str)] = &[
    (Rate, "mutualcast", "ns-3"),
    (Rate, "mutualcast", "SimGrid"),
    (Rate, "mutualcast", "SimPy"),
    (Rate, "static", "bare loop"),
    (Rate, "dynamic", "bare loop"),
    (Rate, "cascade", "bare loop"),
    (Rate, "dynamic, lt", "bare loop"),
    (Rate, "cascade, lt", "bare loop"),
    (Cpu, "update, raptorq", "update, lt"),
    (Rate, "bittorrent", "ns-3"),
    (Cpu, "ns-3, tcp", "packets, tcp"),
    (Rate, "packets, udp", "bare loop"),
    (Cpu, "explained, static", "static"),
    (Cpu, "explained, dynamic", "dynamic"),
    (Cpu, "explained, bittorrent", "bittorrent"),
    (Cpu, "explained, packets, tcp", "packets, tcp"),
    (Memory, "explained, static", "static"),
    (Memory, "explained, packets, tcp", "packets, tcp"),
    (Cpu, "detailed, mutualcast", "mutualcast"),
    (Cpu, "detailed, packets, tcp", "packets, tcp"),
    (Wall, "sweep, 1 job", "sweep, 2 jobs"),
    (Memory, "sweep, 11,000 runs", "sweep, 1000 runs"),
    (Cpu, "bounds, N = 1,000,000", "bounds, N = 100,000"),
    (Memory, "traced, K = 200,000", "traced, K = 2000"),
];

/// The engines and schemes whose growth is measured, from so many peers and kilobytes in 1 kB chunks.
pub const GROWTH: &[(&str, &str, u32, u32)] = &[
    ("chunk", "client-server", 200, 2000),
    ("chunk", "mutualcast", 200, 2000),
    ("chunk", "extended-mutualcast", 200, 2000),
    ("chunk", "static-rateless", 200, 2000),
    ("chunk", "static-routing", 200, 2000),
    ("chunk", "dynamic-rateless", 200, 2000),
    ("chunk", "sequential", 200, 2000),
    ("chunk", "min-min", 200, 2000),
    ("chunk", "fastreplica", 200, 2000),
    ("chunk", "bittorrent", 200, 500),
    ("chunk", "cascade", 200, 2000),
    ("packet", "client-server", 100, 1000),
    ("packet", "static-rateless", 100, 1000),
    ("packet", "dynamic-rateless", 100, 1000),
];
