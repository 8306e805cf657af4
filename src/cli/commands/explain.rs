//! `explain`.

use super::{row, warn_of};
use crate::cli::arguments::ExplainArguments;
use crate::cli::terminal::Terminal;
use crate::error::{Error, Result};
use crate::experiment::{Explanation, PeerExplanation, Simulation};
use crate::model::{Units, percentage};
use crate::report::run_files::SCENARIO;
use crate::report::stored_run::StoredRun;
use crate::report::text::{cause_table, columns, headline, printable, uplink_row};
use crate::scheme::Registry;

const MOST_SENDERS: usize = 10;
/// A cause with a smaller share would read 0.0%.
const LEAST_SHARE: f64 = 0.0005;
/// Sentences are broken into lines of at most so many letters.
const LINE_LENGTH: usize = 100;

pub(in crate::cli) fn explain(arguments: &ExplainArguments, registry: &Registry, terminal: &Terminal) -> Result<()> {
    let input = &arguments.input;
    let path = &input.scenario;
    // A folder of other things may share its name with a built-in scenario.
    let is_stored = path.is_dir() && (path.join(SCENARIO).exists() || input.load().is_err());
    let stored = is_stored.then(|| StoredRun::open(path, arguments.run, &input.assignments(), registry)).transpose()?;
    let scenario = match &stored {
        Some(stored) => stored.scenario.clone(),
        None if arguments.run.is_some() => return Err(Error::input("`--run` needs the folder of a sweep")),
        None => input.load()?,
    };
    let simulation = Simulation::with_registry(&scenario, registry)?;
    simulation.check()?;
    warn_of(simulation.warnings());

    let progress = terminal.progress(1000, 0, "");
    let mut explanation = simulation.custom().explain_observed(arguments.peer.as_deref(), &|part| {
        progress.set_part(part);
        Ok(())
    })?;
    drop(progress);
    if let Some(stored) = stored {
        explanation = stored.compared_with(explanation);
    }
    warn_of(explanation.warnings.iter().map(|warning| printable(warning)));
    terminal.answer(&explanation, || {
        let tables = match &explanation.peer {
            Some(peer) => peer_tables(peer, explanation.summary.units),
            None => swarm_tables(&explanation),
        };
        format!("{}\n\n{}\n{tables}", headline(&explanation.summary), wrapped(&printable(&explanation.text)))
    })
}

fn wrapped(text: &str) -> String {
    let mut lines: Vec<String> = Vec::new();
    for word in text.split(' ') {
        match lines.last_mut().filter(|line| line.chars().count() + word.chars().count() < LINE_LENGTH) {
            Some(line) => *line = format!("{line} {word}"),
            None => lines.push(word.into()),
        }
    }
    lines.join("\n") + "\n"
}

fn peer_tables(peer: &PeerExplanation, units: Units) -> String {
    let time = &peer.causes.time;
    let mut causes = vec![row([&"cause", &"time", &"share"])];
    for (cause, part) in time.ranked().into_iter().filter(|&(_, part)| part >= LEAST_SHARE * time.total()) {
        causes.push(row([&cause, &units.rough_time(part), &format!("{:.1}%", 100.0 * part / time.total())]));
    }
    let mut senders = vec![row([&"sender", &"name", &"share"])];
    for sender in peer.senders.iter().take(MOST_SENDERS) {
        senders.push(row([&sender.peer, &sender.name, &percentage(sender.share)]));
    }
    if let Some(others @ [_, ..]) = peer.senders.get(MOST_SENDERS..) {
        let share = others.iter().map(|sender| sender.share).sum();
        senders.push(row([&"", &format!("{} others", others.len()), &percentage(share)]));
    }
    let tables = [causes, senders].into_iter().filter(|rows| rows.len() > 1);
    tables.map(|rows| columns(&rows)).collect::<Vec<_>>().join("\n")
}

fn swarm_tables(explanation: &Explanation) -> String {
    let uplinks = uplink_row(&explanation.summary).map(|cells| format!("Uplinks: {}", cells[1..].join(", ")));
    let (header, mut rows) = cause_table(&explanation.slowest, explanation.summary.units);
    rows.insert(0, header);
    format!("{}\n\nThe slowest peers; --peer says more of one:\n{}", uplinks.unwrap_or_default(), columns(&rows))
}
