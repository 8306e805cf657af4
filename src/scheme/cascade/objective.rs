//! The key `controller.objective`, which says what `cascade` tries to make short. Together with the engine, it decides
//! which variant runs.

use crate::model::named;

named! {
    pub(super) enum Objective {
        Mean = "mean", "The weighted mean of the download times";
        Last = "last", "The time at which the last peer finishes";
    }
}
