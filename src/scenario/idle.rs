//! Keys that a scenario sets and its run has no use for.

use super::document::Item;
use super::keys::{self, Key};
use crate::model::Setup;

/// A warning for each. Its words do not depend on the run, so that a sweep can compare its points' warnings.
pub(super) fn warnings(document: &Item, setup: &Setup) -> Vec<String> {
    let is_given = |table: &str, key: &str| document.child(table).is_some_and(|table| table.child(key).is_some());
    let mut warnings = Vec::new();
    let kinds: [(&str, &[Key], String); 2] = [
        ("controller", keys::CONTROLLER, setup.controller.kind.to_string()),
        ("code", keys::CODE, setup.code_kind().to_string()),
    ];
    for (table, keys, chosen) in kinds {
        for key in keys.iter().filter(|key| is_given(table, key.name)) {
            if let Some(kind) = key.only_for.filter(|&kind| kind != chosen) {
                warnings.push(format!("`{table}.{}` has no effect unless `{table}.kind` is `{kind}`", key.name));
            }
        }
    }
    if is_given("network", "burst") && setup.loss.mean() == 0.0 {
        warnings.push("`network.burst` has no effect without `network.loss`".into());
    }
    warnings
}
