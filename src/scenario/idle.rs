//! Keys that a scenario sets and its run has no use for.

use super::document::Item;
use super::keys::{self, Key};
use crate::model::Setup;

/// A warning for each. Its words do not depend on the run, so that a sweep can compare its points' warnings.
pub(super) fn warnings(document: &Item, setup: &Setup) -> Vec<String> {
    let given = |table: &str, key: &str| document.child(table)?.child(key);
    // A file that names its kind may well keep other kinds' keys, for comparisons.
    let is_suspect = |table: &str, key: &str| {
        given(table, key).is_some_and(|item| item.origin.from_command_line || given(table, "kind").is_none())
    };
    let mut warnings = Vec::new();
    let kinds: [(&str, &[Key], String); 2] = [
        ("controller", keys::CONTROLLER, setup.controller.kind.to_string()),
        ("code", keys::CODE, setup.code_kind().to_string()),
    ];
    for (table, keys, chosen) in kinds {
        for key in keys.iter().filter(|key| is_suspect(table, key.name)) {
            if let Some(kind) = key.only_for.filter(|&kind| kind != chosen) {
                warnings.push(format!("`{table}.{}` has no effect unless `{table}.kind` is `{kind}`", key.name));
            }
        }
    }
    if given("network", "burst").is_some() && setup.loss.mean() == 0.0 {
        warnings.push("`network.burst` has no effect without `network.loss`".into());
    }
    warnings
}
