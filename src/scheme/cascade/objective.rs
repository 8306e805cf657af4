//! What `cascade` tries to make short.

use crate::model::named;

named! {
    pub(super) enum Objective {
        Mean = "mean", "The weighted mean of the download times";
        Last = "last", "The time at which the last peer finishes";
    }
}
