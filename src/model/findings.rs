//! What a scheme adds to a run's results.

use super::outcome::{Iteration, Outcome, Summary};
use super::units::Rate;
use crate::error::{Error, ErrorKind, Result};

/// A scheme's own result fields. They follow the others in `summary.json` and in a sweep's tables.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    fields: Vec<(String, f64)>,
    /// The steps of a search, for `convergence.csv`.
    pub(crate) convergence: Vec<Iteration>,
}

impl Findings {
    /// Reports `value` as the field `name`, a new name of letters, digits and underscores.
    pub fn set(&mut self, name: &str, value: f64) {
        self.fields.retain(|field| field.0 != name);
        self.fields.push((name.into(), value));
    }

    /// Adds `value` to the field `name`, which starts at 0. Each node of a protocol can add its part.
    pub fn add(&mut self, name: &str, value: f64) {
        match self.fields.iter_mut().find(|field| field.0 == name) {
            Some(field) => field.1 += value,
            None => self.set(name, value),
        }
    }

    /// The value reported as `name`.
    pub fn get(&self, name: &str) -> Option<f64> {
        self.fields.iter().find(|field| field.0 == name).map(|field| field.1)
    }

    /// Adds a step of the scheme's search to `convergence.csv` and its plot. In the search for the plan of `epoch`, so many `trees` have
    /// reached `throughput`, and none can exceed `upper_bound`.
    pub fn add_search_step(&mut self, epoch: usize, trees: usize, throughput: Rate, upper_bound: Rate) {
        let iteration = self.convergence.len();
        self.convergence.push(Iteration { iteration, epoch, trees, throughput, upper_bound });
    }

    pub(crate) fn add_to(self, outcome: &mut Outcome) -> Result<()> {
        let summary = &mut outcome.summary;
        for (name, value) in self.fields {
            match name.as_str() {
                // Format 1 gave these three a place in every summary.
                "trees" => summary.trees = Some(value as usize),
                "iterations" => summary.iterations = Some(value as usize),
                "duality_gap" => summary.duality_gap = Some(value),
                // Schemes were free to report a number by this name before the summary had the field.
                "variant" => summary.variant = Some(value.to_string()),
                // A scheme knows best when a fallback of its own has acted.
                "fallback_share" if (0.0..=1.0).contains(&value) => summary.fallback_share = Some(value),
                "fallback_share" => {
                    let message = format!("`{}` reports a `{name}` of {value}, not from 0 to 1", summary.controller);
                    return Err(Error::new(ErrorKind::Controller, message));
                }
                _ if !is_plain(&name) || Summary::field_names().contains(&name) => {
                    let rule = "a field of its own needs a new name, of letters, digits and underscores";
                    let message = format!("`{}` reports `{name}`, but {rule}", summary.controller);
                    return Err(Error::new(ErrorKind::Controller, message));
                }
                _ => _ = summary.own_fields.insert(name, value.into()),
            }
        }
        outcome.convergence = self.convergence;
        Ok(())
    }
}

/// The name becomes a column's and a plot's.
fn is_plain(name: &str) -> bool {
    !name.is_empty() && name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
}
