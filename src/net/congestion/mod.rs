//! Congestion control: the trait, and the standard algorithms.

mod bbr;
mod control;
mod cubic;
pub(crate) mod cubic_curve;
mod hystart;
mod linux_cubic;
mod newreno;
mod rounds;
mod signals;

pub use control::{Ack, Congestion, CongestionControl, Window};
pub use cubic::Cubic;
pub use newreno::NewReno;
pub use signals::{ConnectionStart, DeliveryReport, Recovery, Restart};

use crate::model::{CongestionKind, Stack};

/// The algorithm that goes by the name `kind` in `stack`.
pub(super) fn built_in(kind: CongestionKind, stack: Stack) -> Box<dyn CongestionControl> {
    match (kind, stack) {
        (CongestionKind::NewReno, _) => Box::new(NewReno),
        (CongestionKind::Cubic, Stack::Classic) => Box::new(Cubic::default()),
        (CongestionKind::Cubic, Stack::Linux) => Box::new(linux_cubic::LinuxCubic::default()),
        (CongestionKind::Bbr, _) => Box::new(bbr::Bbr::default()),
    }
}
