//! Joining the shards of a sweep.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::journal::{Header, Journal, Shard};
use crate::error::{Error, Result};

/// The whole sweep, and one of the folders that it came from. Every fault is named at once.
pub(crate) fn merge(folders: &[PathBuf]) -> Result<(Journal, &Path)> {
    let journals: Vec<Journal> = folders.iter().map(|folder| Journal::read(folder)).collect::<Result<_>>()?;
    let same_sweep = |a: &Header, b: &Header| a.fingerprint == b.fingerprint && a.shard.count == b.shard.count;
    // The sweep that most folders belong to is taken to be the one meant.
    let votes = |at: &usize| journals.iter().filter(|other| same_sweep(&other.header, &journals[*at].header)).count();
    let model = (0..journals.len()).rev().max_by_key(votes).ok_or_else(|| Error::input("there is nothing to merge"))?;
    let header = journals[model].header.clone();

    let mut whole = Journal::new(Header { shard: Shard::WHOLE, ..header.clone() });
    let mut seen: BTreeMap<usize, &Path> = BTreeMap::new();
    let mut faults = Vec::new();
    for (journal, folder) in journals.into_iter().zip(folders) {
        let (name, shard) = (folder.display(), journal.header.shard);
        if journal.header.fingerprint != header.fingerprint {
            faults.push(format!(
                "{name} is foreign: it comes from a different scenario than {}",
                folders[model].display()
            ));
        } else if shard.count != header.shard.count {
            faults
                .push(format!("{name} is foreign: it is shard {shard}, and the others are of {}", header.shard.count));
        } else if let Some(other) = seen.insert(shard.index, folder) {
            faults.push(format!("shard {shard} is repeated: in {} and in {name}", other.display()));
        } else if journal.records.len() < journal.header.runs().len() {
            faults.push(format!(
                "shard {shard} in {name} is unfinished, with {} of {} runs; run its command again",
                journal.records.len(),
                journal.header.runs().len()
            ));
        }
        whole.records.extend(journal.records);
    }
    let missing = (0..header.shard.count).filter(|index| !seen.contains_key(index));
    faults.extend(missing.take(100).map(|index| format!("shard {} is missing", Shard { index, ..header.shard })));
    if faults.is_empty() {
        Ok((whole, &folders[model]))
    } else {
        Err(Error::input(format!("cannot merge:\n  {}", faults.join("\n  "))))
    }
}
