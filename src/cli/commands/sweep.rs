//! `sweep` and `merge`.

use std::path::{Path, PathBuf};

use serde_json::json;

use super::{guard_inputs, is_same_folder, on_earlier, open_folder, start_threads, warn_of};
use crate::cli::arguments::{Output, SweepArguments};
use crate::cli::terminal::Terminal;
use crate::error::{Error, Result};
use crate::experiment::sweep::{
    self, Appender, JOURNAL, Journal, STATUSES, Shard, Study, Sweep, endings, status_counts,
};
use crate::report::run_files::{self, SCENARIO};
use crate::report::sweep_files;
use crate::scenario::Scenario;
use crate::scheme::Registry;
use crate::storage::{Folder, OnEarlier, stays_inside};

const MOST_WARNINGS: usize = 5;
/// A generous size of one run's rows in all the files.
const RUN_BYTES: u64 = 3000;

pub(in crate::cli) fn sweep(arguments: &SweepArguments, registry: &Registry, terminal: &Terminal) -> Result<()> {
    start_threads(&arguments.jobs)?;
    let scenario = arguments.input.load()?;
    let shard = arguments.shard.unwrap_or(Shard::WHOLE);
    let open_keys = scenario.former_defaults();
    let scenario = as_it_was_begun(&scenario, registry, shard, &arguments.output).unwrap_or(scenario);
    let sweep = Sweep::of_shard(&scenario, registry, shard)?;
    let is_of_the_user = |warning: &&String| !open_keys.iter().any(|(key, _)| warning.starts_with(&format!("`{key}`")));
    warn_of(sweep.warnings().iter().filter(is_of_the_user).take(MOST_WARNINGS));
    let (mut folder, mut appender, mut journal) = start_or_resume(&sweep, &scenario, &arguments.output)?;
    let (runs, resumed) = (sweep.header.runs().len(), journal.records.len());
    if resumed > 0 {
        tracing::info!("resuming in {}: {resumed} of {runs} runs are done", folder.path().display());
    }
    let progress = terminal.progress(runs as u64, resumed as u64, "runs");
    sweep.complete(&mut journal, &mut |record| appender.append(record).map(|()| progress.advance()))?;
    drop(progress);
    finish(&Study::new(journal), &mut folder, resumed, terminal)
}

/// The folder that `output` names, or else the default one. Its name comes from the scenario's contents, so that the same command
/// finds it again.
fn folder_of(output: &Output, scenario: &Scenario, fingerprint: &str, Shard { index, count }: Shard) -> PathBuf {
    let shard = if count > 1 { format!("-shard-{index}-of-{count}") } else { String::new() };
    let name = format!("{}-sweep-{}{shard}", scenario.name(), &fingerprint[..8]);
    output.out.clone().unwrap_or_else(|| Path::new("results").join(name))
}

/// `scenario` with the defaults of earlier releases, if its sweep was begun with those. Its runs must all follow the same rules.
fn as_it_was_begun(scenario: &Scenario, registry: &Registry, shard: Shard, output: &Output) -> Option<Scenario> {
    let defaults = scenario.former_defaults();
    if output.force || defaults.is_empty() {
        return None;
    }
    let earlier =
        defaults.iter().try_fold(scenario.clone(), |scenario, (key, value)| scenario.with(key, value)).ok()?;
    let fingerprint = Sweep::fingerprint_of(&earlier, registry)?;
    let journal = Journal::read(&folder_of(output, scenario, &fingerprint, shard)).ok()?;
    // Without `--out`, a folder that this release began with those keys is another sweep, and so is one that has been superseded.
    let is_superseded = || {
        let todays = Sweep::fingerprint_of(scenario, registry);
        todays.is_some_and(|todays| folder_of(output, scenario, &todays, shard).join(JOURNAL).exists())
    };
    let is_meant = output.out.is_some() || (journal.earlier_runs().next().is_some() && !is_superseded());
    if journal.header.fingerprint != fingerprint || !is_meant {
        return None;
    }
    let settings: Vec<String> = defaults.iter().map(|(key, value)| format!("`{key} = {value}`")).collect();
    let settings = settings.join(" and ");
    warn_of([format!(
        "this sweep was begun with {settings}, and resumes so; pass --force to begin anew with today's defaults"
    )]);
    Some(earlier)
}

fn start_or_resume(sweep: &Sweep, scenario: &Scenario, output: &Output) -> Result<(Folder, Appender, Journal)> {
    let path = folder_of(output, scenario, &sweep.header.fingerprint, sweep.header.shard);
    let started = path.join(JOURNAL).exists();
    let mut folder =
        Folder::open(&path, if started && !output.force { OnEarlier::Keep } else { on_earlier(output.force) })?;
    let earlier_lock = started.then(|| Appender::lock(&path)).transpose()?;
    folder.probe(RUN_BYTES * sweep.header.runs().len() as u64)?;
    let mut appender = match earlier_lock {
        Some(lock) if !output.force => lock,
        _ => {
            guard_inputs(&folder, scenario, &sweep.portable)?;
            // The journal appears first, so that a kill at any moment leaves a sweep that can be resumed.
            folder.stage(JOURNAL, |out| Journal::new(sweep.header.clone()).write(out))?;
            folder.commit()?;
            Appender::lock(&path)?
        }
    };
    let journal = Journal::read(&path)?;
    if journal.header != sweep.header {
        let other = if journal.header.fingerprint == sweep.header.fingerprint {
            format!("shard {} of this sweep", journal.header.shard)
        } else {
            "a sweep of a different scenario".into()
        };
        return Err(Error::input(format!(
            "{} holds {other}, so it cannot be resumed; pass --force to replace it, or choose another --out",
            path.display()
        )));
    }
    appender.continue_after(&journal)?;
    run_files::stage_scenario(&sweep.portable, &mut folder)?;
    folder.commit()?;
    Ok((folder, appender, journal))
}

pub(in crate::cli) fn merge(folders: &[PathBuf], output: &Output, terminal: &Terminal) -> Result<()> {
    let (journal, model) = sweep::merge(folders)?;
    if let Some(out) = output.out.as_ref().filter(|out| folders.iter().any(|folder| is_same_folder(folder, out))) {
        return Err(Error::input(format!("{} is one of the shards; choose another --out", out.display())));
    }
    let mut folder = open_folder(output, "merged")?;
    for name in journal.header.inputs.iter().map(String::as_str).chain([SCENARIO]) {
        let path = model.join(name);
        if !stays_inside(name) {
            return Err(Error::input(format!("the journal names a file outside its folder: {name}"))
                .at(model.join(JOURNAL).display()));
        }
        folder.stage_bytes(name, std::fs::read(&path).map_err(|cause| Error::io("read", &path, &cause))?)?;
    }
    finish(&Study::new(journal), &mut folder, 0, terminal)
}

/// Writes a finished journal's files, and says how its runs ended. `resumed` of them were done earlier.
fn finish(study: &Study, folder: &mut Folder, resumed: usize, terminal: &Terminal) -> Result<()> {
    let journal = &study.journal;
    sweep_files::stage(study, folder)?;
    folder.commit()?;
    let header = &journal.header;
    let counts = status_counts(journal);
    warn_of(
        journal.records.values().find_map(|record| {
            Some(format!("{} runs failed, the first because {}", counts[3], record.error.as_ref()?))
        }),
    );
    warn_of(journal.caveats());
    let mut answer = json!({ "out": folder.path().display().to_string(), "points": header.points(), "replications": header.replications, "shard": header.shard, "runs": journal.records.len(), "resumed": resumed });
    STATUSES.iter().zip(counts).for_each(|(&status, count)| answer[status] = count.into());
    terminal.answer(&answer, || {
        let next = if header.shard == Shard::WHOLE {
            String::new()
        } else {
            format!("\nShard {} is in {}; `merge` joins the shards.\n", header.shard, folder.path().display())
        };
        format!(
            "{} runs of {} grid points × {} replications: {}\n{next}",
            journal.records.len(),
            header.points(),
            header.replications,
            endings(counts)
        )
    })?;
    if header.shard == Shard::WHOLE { terminal.point_to(folder.path()) } else { Ok(()) }
}
