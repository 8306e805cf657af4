//! The speed and memory of the whole command, as ratios within one run. See `docs/performance.md`.
//!
//! `cargo bench --bench speed -- [FOLDER]`, where `FOLDER/run NAME N K` runs the reference programs.
//! `ROUNDS` in the environment says how many times each is run; the fastest time counts.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use wait4::Wait4;

#[derive(Clone, Copy)]
struct Cost {
    cpu: f64,
    wall: f64,
    megabytes: f64,
    deliveries: f64,
}

impl Cost {
    fn rate(self) -> f64 {
        self.deliveries / self.cpu
    }
}

/// The links of the reference programs' workload.
const WORKLOAD: &str = "file = { size = '1000 KiB', chunks = 1000 }
source.uplink = '10 Mbit/s'
peers = [{ count = 1000, uplink = '1 Mbit/s', downlink = '8 Mbit/s' }]";

/// A name, and the arguments of fountainsim. `N=`, `K=`, `C=` and `R=` set peers, chunks, controller and replications.
const OURS: [(&str, &str); 19] = [
    ("static", "run case-2 N=1000 C=static-rateless"),
    ("dynamic", "run case-4 N=1000"),
    ("dynamic lt", "run case-4 N=1000 --set code.kind=lt"),
    ("static lt", "run case-2 N=1000 C=static-rateless --set code.kind=lt"),
    ("bittorrent", "run workload.toml C=bittorrent"),
    ("cascade", "run case-4 N=1000 C=cascade"),
    ("static, N = 10,000", "run case-2 N=10000 C=static-rateless"),
    ("sweep, 1 job", "sweep case-2 R=100 --jobs 1"),
    ("sweep, 2 jobs", "sweep case-2 R=100 --jobs 2"),
    ("sweep, 1000 runs", "sweep case-2 R=1000 K=10 C=static-rateless"),
    ("sweep, 11,000 runs", "sweep case-2 R=11000 K=10 C=static-rateless"),
    ("bounds, N = 100,000", "bounds case-4 N=100000"),
    ("bounds, N = 1,000,000", "bounds case-4 N=1000000"),
    ("fluid dynamic, N = 2500", "run case-4 N=2500 --engine fluid"),
    ("fluid dynamic, N = 10,000", "run case-4 N=10000 --engine fluid"),
    ("traced, K = 2000", "run case-2 N=20 K=2000 --trace"),
    ("traced, K = 200,000", "run case-2 N=20 K=200000 --trace"),
    ("trees, profile 3", "run profile-3 --engine fluid"),
    ("trees, profile 6", "run profile-6 --engine fluid"),
];

/// A name, the environment, and the arguments of the reference programs' `run`.
const THEIRS: [(&str, (&str, &str), &str); 5] = [
    ("ns3", ("SCHEDULER", "PriorityQueue"), "ns3 1000 1000"),
    ("simgrid", ("STYLE", "callbacks"), "simgrid 1000 1000"),
    ("simpy", ("STYLE", "lean"), "simpy 1000 1000"),
    ("floor", ("SPREAD", "20"), "floor 1000 10000"),
    ("floor, binary heap", ("QUEUE", "binary"), "floor 1000 10000"),
];

fn run_ours(arguments: &str, folder: &Path) -> Cost {
    let keys =
        [("N=", "peers.0.count"), ("K=", "file.chunks"), ("C=", "controller.kind"), ("R=", "sweep.replications")];
    let expand = |word: &str| {
        keys.iter()
            .find_map(|(short, key)| Some(format!("--set={key}={}", word.strip_prefix(short)?)))
            .unwrap_or(word.into())
    };
    let mut command = Command::new(env!("CARGO_BIN_EXE_fountainsim"));
    command
        .args(arguments.split(' ').map(expand))
        .args(["--json", "--quiet"])
        .current_dir(folder)
        .stdout(Stdio::piped());
    let (started, mut output) = (Instant::now(), String::new());
    #[allow(clippy::zombie_processes, reason = "`wait4` waits for it")]
    let mut child = command.spawn().unwrap();
    child.stdout.take().unwrap().read_to_string(&mut output).unwrap();
    let usage = child.wait4().unwrap();
    let wall = started.elapsed().as_secs_f64();
    assert!(usage.status.success(), "fountainsim {arguments} failed");
    _ = std::fs::remove_dir_all(folder.join("results"));
    let deliveries =
        serde_json::from_str::<serde_json::Value>(&output).unwrap()["deliveries"].as_f64().unwrap_or(f64::NAN);
    Cost {
        cpu: (usage.rusage.utime + usage.rusage.stime).as_secs_f64(),
        wall,
        megabytes: usage.rusage.maxrss as f64 / 1e6,
        deliveries,
    }
}

/// The script prints its own measurements, which leave out building the program.
fn run_theirs(folder: &str, (name, value): (&str, &str), arguments: &str) -> Cost {
    let output = Command::new("bash")
        .arg(Path::new(folder).join("run"))
        .args(arguments.split(' '))
        .env(name, value)
        .output()
        .unwrap();
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8_lossy(&output.stdout);
    let field =
        |name: &str| text.split_whitespace().find_map(|word| word.strip_prefix(name)?.parse::<f64>().ok()).unwrap();
    Cost {
        cpu: field("cpu_s="),
        wall: f64::NAN,
        megabytes: field("peak_kib=") * 1024.0 / 1e6,
        deliveries: field("deliveries="),
    }
}

fn main() {
    let reference = std::env::args().skip(1).find(|argument| !argument.starts_with('-'));
    let rounds: usize = std::env::var("ROUNDS").map_or(3, |text| text.parse().expect("ROUNDS is a whole number"));
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("workload.toml"), WORKLOAD).unwrap();

    let mut best: BTreeMap<&str, Cost> = BTreeMap::new();
    for round in 1..=rounds {
        eprintln!("round {round} of {rounds}");
        let theirs = reference.iter().flat_map(|folder| {
            THEIRS.iter().map(|&(name, setting, arguments)| (name, run_theirs(folder, setting, arguments)))
        });
        let ours = OURS
            .iter()
            .chain(&[("reproduce", "reproduce --jobs 2")][..usize::from(round == 1)])
            .map(|&(name, arguments)| (name, run_ours(arguments, folder.path())));
        for (name, cost) in theirs.chain(ours) {
            best.entry(name)
                .and_modify(|old| *old = Cost { cpu: old.cpu.min(cost.cpu), wall: old.wall.min(cost.wall), ..cost })
                .or_insert(cost);
        }
    }
    println!("{:<28}{:>9}{:>9}{:>9}{:>22}", "", "CPU s", "wall s", "MB", "million deliveries/s");
    best.iter().for_each(|(name, cost)| {
        println!("{name:<28}{:>9.3}{:>9.3}{:>9.1}{:>22.2}", cost.cpu, cost.wall, cost.megabytes, cost.rate() / 1e6)
    });
    print_ratios(&best);
}

fn print_ratios(best: &BTreeMap<&str, Cost>) {
    let of = |name: &str, measure: fn(Cost) -> f64| best.get(name).map_or(f64::NAN, |&cost| measure(cost));
    let (rate, cpu, wall, memory) = (
        |name| of(name, Cost::rate),
        |name| of(name, |cost| cost.cpu),
        |name| of(name, |cost| cost.wall),
        |name| of(name, |cost| cost.megabytes),
    );
    let (at_least, at_most) = (|value: f64| value..=f64::INFINITY, |value: f64| f64::NEG_INFINITY..=value);
    let rows = [
        (
            "static over the best of ns3, simgrid, simpy",
            rate("static") / rate("ns3").max(rate("simgrid")).max(rate("simpy")),
            at_least(100.0),
        ),
        ("static over ns3", rate("static") / rate("ns3"), at_least(30.0)),
        ("static over floor", rate("static") / rate("floor"), at_least(1.0)),
        ("dynamic over floor", rate("dynamic") / rate("floor"), at_least(0.5)),
        ("dynamic lt over floor", rate("dynamic lt") / rate("floor"), at_least(0.2)),
        (
            "the slower lt over floor with a binary heap",
            rate("dynamic lt").min(rate("static lt")) / rate("floor, binary heap"),
            at_least(0.1),
        ),
        ("bittorrent over ns3", rate("bittorrent") / rate("ns3"), at_least(10.0)),
        ("static at N = 10,000 over N = 1000", rate("static, N = 10,000") / rate("static"), at_least(0.5)),
        ("a sweep on two cores over one", wall("sweep, 1 job") / wall("sweep, 2 jobs"), at_least(1.8)),
        ("CPU of cascade over dynamic", cpu("cascade") / cpu("dynamic"), at_most(3.0)),
        (
            "CPU of bounds for 10 times the peers",
            cpu("bounds, N = 1,000,000") / cpu("bounds, N = 100,000"),
            at_most(12.0),
        ),
        (
            "CPU of fluid dynamic for 4 times the peers",
            cpu("fluid dynamic, N = 10,000") / cpu("fluid dynamic, N = 2500"),
            at_most(18.8),
        ),
        (
            "memory for 100 times the chunks, traced",
            memory("traced, K = 200,000") / memory("traced, K = 2000"),
            at_most(1.1),
        ),
        (
            "kB of memory for each run of a sweep",
            (memory("sweep, 11,000 runs") - memory("sweep, 1000 runs")) / 10.0,
            at_most(2.0),
        ),
        ("MB of static", memory("static"), at_most(100.0)),
        ("MB of static at N = 10,000", memory("static, N = 10,000"), at_most(200.0)),
        ("MB of the larger lt", memory("dynamic lt").max(memory("static lt")), at_most(1000.0)),
        ("CPU s for the trees of 300 nodes", cpu("trees, profile 3").max(cpu("trees, profile 6")), at_most(30.0)),
        ("wall s of reproduce on two cores", wall("reproduce"), at_most(180.0)),
    ];
    println!();
    for (name, value, target) in rows.into_iter().filter(|row| !row.1.is_nan()) {
        let goal = if target.end().is_finite() {
            format!("at most {}", target.end())
        } else {
            format!("at least {}", target.start())
        };
        println!("{name:<46}{value:>9.2}  {goal:<14}{}", if target.contains(&value) { "met" } else { "MISSED" });
    }
}
