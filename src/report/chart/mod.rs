//! Charts as SVG. The legend lies below the panels, so it never covers data.

mod layout;
mod marks;
mod parts;
mod readings;
mod scale;

pub(super) use marks::{STYLES, escape};
pub(super) use parts::{Axis, Chart, Heat, Panel, Series, Stroke};
