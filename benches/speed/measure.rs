//! Running one program, and what it cost.

use std::io::Read;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Instant;

use wait4::Wait4;

#[derive(Clone, Copy)]
pub struct Cost {
    pub cpu: f64,
    pub wall: f64,
    pub megabytes: f64,
    /// Packets where the program counts them, and else chunks delivered.
    pub work: f64,
}

impl Cost {
    pub fn rate(self) -> f64 {
        self.work / self.cpu
    }

    /// The less disturbed times of two measurements.
    pub fn best(self, other: Self) -> Self {
        Self { cpu: self.cpu.min(other.cpu), wall: self.wall.min(other.wall), ..other }
    }
}

/// Runs the command `binary` in `folder`. `N=`, `K=`, `C=` and `R=` set peers, chunks, controller and replications.
pub fn ours(binary: &str, arguments: &str, folder: &Path) -> Cost {
    let keys =
        [("N=", "peers.0.count"), ("K=", "file.chunks"), ("C=", "controller.kind"), ("R=", "sweep.replications")];
    let expand = |word: &str| {
        keys.iter()
            .find_map(|(short, key)| Some(format!("--set={key}={}", word.strip_prefix(short)?)))
            .unwrap_or(word.into())
    };
    let mut command = Command::new(binary);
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
    let summary: serde_json::Value = serde_json::from_str(&output).unwrap();
    let work = summary["packets"].as_f64().or(summary["deliveries"].as_f64()).unwrap_or(f64::NAN);
    Cost {
        cpu: (usage.rusage.utime + usage.rusage.stime).as_secs_f64(),
        wall,
        megabytes: usage.rusage.maxrss as f64 / 1e6,
        work,
    }
}

/// Runs `FOLDER/run`. Words with `=` set its environment. It prints its own measurements, which leave out its build.
pub fn theirs(folder: &str, arguments: &str) -> Cost {
    let (settings, words): (Vec<&str>, Vec<&str>) = arguments.split(' ').partition(|word| word.contains('='));
    let environment = settings.into_iter().filter_map(|setting| setting.split_once('='));
    let output =
        Command::new("bash").arg(Path::new(folder).join("run")).args(words).envs(environment).output().unwrap();
    assert!(output.status.success(), "{arguments}: {}", String::from_utf8_lossy(&output.stderr));
    let text = String::from_utf8_lossy(&output.stdout);
    let field = |name: &str| text.split_whitespace().find_map(|word| word.strip_prefix(name)?.parse::<f64>().ok());
    Cost {
        cpu: field("cpu_s=").unwrap(),
        wall: f64::NAN,
        megabytes: field("peak_kib=").unwrap() * 1024.0 / 1e6,
        work: field("packets=").or(field("deliveries=")).unwrap(),
    }
}
