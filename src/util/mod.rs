//! Small tools that know nothing of swarms or networks.

pub(crate) mod calendar;
pub(crate) mod log;
pub(crate) mod memory;
pub(crate) mod prefetch;
pub(crate) mod random;
pub(crate) mod spelling;
pub(crate) mod tournament;
