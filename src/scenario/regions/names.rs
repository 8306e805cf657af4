//! The regions' labels, and the shorter names by which a scenario may ask for them.

use std::collections::HashMap;

use crate::limits;
use crate::scenario::reading::{excerpt, listing};
use crate::util::spelling::suggest;

#[derive(Clone, Default)]
pub(super) struct Names {
    labels: Vec<String>,
    exact: HashMap<String, usize>,
    /// By a name in lower case, the regions that answer to it.
    aliases: HashMap<String, Vec<usize>>,
}

/// A word such as `eu-west-1` in `label`.
fn code_in(label: &str) -> Option<&str> {
    let is_code = |word: &&str| {
        word.contains('-') && word.starts_with(char::is_alphabetic) && word.contains(|c: char| c.is_ascii_digit())
    };
    label.split([' ', '(', ')', '[', ']', ',']).find(is_code)
}

impl Names {
    pub(super) fn len(&self) -> usize {
        self.labels.len()
    }

    pub(super) fn position(&self, label: &str) -> Option<usize> {
        self.exact.get(label).copied()
    }

    /// The region of exactly this label, which is added if it is new.
    pub(super) fn add(&mut self, label: &str) -> Result<usize, String> {
        if let Some(region) = self.position(label) {
            return Ok(region);
        }
        let region = self.len();
        if region == limits::REGIONS {
            return Err(format!("there are more than the limit of {} regions", limits::REGIONS));
        }
        let bracketed = label.split_once('(').and_then(|(_, rest)| Some(rest.split_once(')')?.0));
        for alias in [Some(label), code_in(label), bracketed].into_iter().flatten() {
            let regions = self.aliases.entry(alias.trim().to_lowercase()).or_default();
            regions.extend((regions.last() != Some(&region)).then_some(region));
        }
        self.exact.insert(label.into(), region);
        self.labels.push(label.into());
        Ok(region)
    }

    /// The region of this label; or else those with this label, code or bracketed part in any case.
    pub(super) fn matching(&self, name: &str) -> &[usize] {
        let alike = || self.aliases.get(&name.trim().to_lowercase()).map_or(&[][..], Vec::as_slice);
        self.exact.get(name).map_or_else(alike, std::slice::from_ref)
    }

    pub(super) fn find(&self, name: &str) -> Result<usize, String> {
        match self.matching(name) {
            [only] => Ok(*only),
            [] => {
                let known: Vec<&str> = (0..self.len()).map(|region| self.short(region)).collect();
                Err(format!("the latency table has no region `{}`; {}", excerpt(name), suggest(name, &known)))
            }
            several => {
                let labels: Vec<&String> = several.iter().map(|&region| &self.labels[region]).collect();
                Err(format!("`{}` fits several regions; write one in full: {}", excerpt(name), listing(&labels)))
            }
        }
    }

    /// The name in results: the label's code if it has one of its own, or else the label.
    pub(super) fn short(&self, region: usize) -> &str {
        let label = &self.labels[region];
        code_in(label).filter(|code| self.aliases[&code.to_lowercase()].len() == 1).unwrap_or(label)
    }
}
