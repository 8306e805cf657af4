//! The built-in codes.

use super::family::CodeFamily;
use crate::entry::Entry;

pub(crate) const BUILT_IN: &[fn() -> Entry<dyn CodeFamily>] = &[
    super::none::entry,
    super::ideal::entry,
    super::lt::entry,
    super::raptorq::entry,
    super::rlnc::entry,
    super::raptor::entry,
    super::reed_solomon::entry,
];
