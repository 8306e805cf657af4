//! Sets `cascade` against its rivals in the packet engine. `docs/cascade-protocol.md` gives the method.
//!
//! ```text
//! cargo bench --bench cascade_grid -- tuning|held-out [SCHEME...] [KEY=VALUE...] [only:TEXT]
//! ```
//!
//! It runs the schemes that are named, by default `cascade`, and recalls the others from `results/cascade/`.
//! `all` names every scheme, and `none` only sums up. `only:` picks the points whose names have one of the texts.
//! Keys change the scenarios, and then nothing is saved.

mod figure;
mod measure;
mod points;

use std::path::Path;
use std::sync::Mutex;

use rayon::prelude::*;

use measure::{Failure, Measured, load, measure, save};

const RIVALS: [&str; 6] = ["dynamic-rateless", "bittorrent", "raptorcast", "turbine", "rotor", "gossipsub"];

/// `cascade` at one point, and the fastest rival that finished as many peers.
struct Contest {
    cascade: Measured,
    rival: Option<Measured>,
}

impl Contest {
    fn at(point: &str, rows: &[Measured]) -> Option<Self> {
        let here = || rows.iter().filter(|row| row.point == point);
        let cascade = here().find(|row| row.scheme == "cascade")?.clone();
        let rivals = here().filter(|row| RIVALS.contains(&row.scheme.as_str()) && row.finished >= cascade.finished);
        Some(Self { rival: rivals.min_by(|a, b| a.mean_time.total_cmp(&b.mean_time)).cloned(), cascade })
    }

    /// `cascade`'s `value` over the rival's.
    fn ratio(&self, value: fn(&Measured) -> f64) -> Option<f64> {
        self.rival.as_ref().map(|rival| value(&self.cascade) / value(rival))
    }

    fn print(&self) {
        let Measured { point, mean_time, bytes_sent, control_bytes, bound, finished, .. } = &self.cascade;
        let over_bound = mean_time / bound.unwrap_or(f64::NAN);
        let verdict = self.rival.as_ref().map_or("  no rival".into(), |rival| {
            format!("{:>7.3} of {} ({:.2})", mean_time / rival.mean_time, rival.scheme, rival.bytes_sent)
        });
        println!(
            "{point:<64}{finished:>5}{mean_time:>9.4} s{over_bound:>6.2}{bytes_sent:>6.2}{control_bytes:>7.3}{verdict}"
        );
    }
}

fn geometric_mean(values: impl Iterator<Item = f64>) -> f64 {
    let (count, sum) = values.fold((0.0, 0.0), |(count, sum), value| (count + 1.0, sum + value.ln()));
    (sum / count).exp()
}

fn main() -> Result<(), Failure> {
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with('-')).collect();
    let (grid, mut points) = match arguments.first().map(String::as_str) {
        Some("tuning") => ("tuning", points::tuning()),
        Some("held-out") => ("held-out", points::held_out()),
        _ => {
            println!("name a grid to run it: tuning or held-out");
            return Ok(());
        }
    };
    let rest = || arguments[1..].iter().map(String::as_str);
    let keys: Vec<(&str, &str)> = rest().filter_map(|argument| argument.split_once('=')).collect();
    let filters: Vec<&str> = rest().filter_map(|argument| argument.strip_prefix("only:")).collect();
    let mut schemes: Vec<&str> = rest().filter(|argument| !argument.contains(['=', ':'])).collect();
    match schemes[..] {
        [] => schemes.push("cascade"),
        ["all"] => schemes = ["cascade"].into_iter().chain(RIVALS).collect(),
        ["none"] => schemes.clear(),
        _ => {}
    }
    points.retain(|point| filters.is_empty() || filters.iter().any(|filter| point.to_string().contains(filter)));

    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("results/cascade");
    let (table, is_saved) = (folder.join(format!("{grid}.csv")), keys.is_empty());
    std::fs::create_dir_all(&folder)?;
    let rows = Mutex::new(load(&table)?);
    let lock = || rows.lock().expect("no run panics");
    println!(
        "point; finished, mean time, over the bound, bytes and control bytes for each byte wanted; over the best rival (its bytes)"
    );
    let run = |point: &points::Point| -> Result<(), Failure> {
        let name = point.to_string();
        let scenario = keys.iter().try_fold(point.scenario()?, |scenario, (key, value)| scenario.with(key, value))?;
        for &scheme in &schemes {
            // A rival that is this far behind cannot be the best, and would cost the most to run.
            let own = Contest::at(&name, &lock()).filter(|_| scheme != "cascade");
            let stop_time = own.map_or(1e4, |own| 3.0 * own.cascade.last_finish + 2.0);
            let row = measure(&name, &scenario.clone().with("stop_time", format!("{stop_time} s"))?, scheme)?;
            let mut rows = lock();
            rows.retain(|old| old.point != name || old.scheme != scheme);
            let place = rows.partition_point(|old| (&old.point, &old.scheme) < (&row.point, &row.scheme));
            rows.insert(place, row);
            if is_saved {
                save(&table, &rows)?;
            }
        }
        Contest::at(&name, &lock()).inspect(Contest::print);
        Ok(())
    };
    lock().sort_by(|a, b| (&a.point, &a.scheme).cmp(&(&b.point, &b.scheme)));
    points.iter().par_bridge().try_for_each(run)?;
    let contests: Vec<Contest> = points.iter().filter_map(|point| Contest::at(&point.to_string(), &lock())).collect();

    let ratios = |value: fn(&Measured) -> f64| contests.iter().filter_map(move |contest| contest.ratio(value));
    let times = || ratios(|row| row.mean_time);
    println!(
        "over the best rival at {} points: time {:.3} in the geometric mean and {:.3} at worst, {} points above 1.02; bytes {:.3}",
        times().count(),
        geometric_mean(times()),
        times().fold(0.0, f64::max),
        times().filter(|&ratio| ratio > 1.02).count(),
        geometric_mean(ratios(|row| row.bytes_sent)),
    );
    let over_bound = contests.iter().filter_map(|contest| Some(contest.cascade.mean_time / contest.cascade.bound?));
    println!("over the bound: {:.3} in the geometric mean", geometric_mean(over_bound));
    if is_saved && filters.is_empty() && grid == "held-out" {
        let rows = contests.iter().filter_map(|contest| {
            let (time, bytes) = (contest.ratio(|row| row.mean_time)?, contest.ratio(|row| row.bytes_sent)?);
            Some(figure::Row { point: &contest.cascade.point, rival: &contest.rival.as_ref()?.scheme, time, bytes })
        });
        std::fs::write(folder.join("held-out.svg"), figure::draw(rows.collect())?)?;
    }
    Ok(())
}
