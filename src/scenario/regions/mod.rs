//! Regions: which one each node is in, and the latencies between them.

mod choice;
mod heading;
mod layouts;
mod names;
mod table;
mod table_file;

pub(super) use choice::{Choice, assign};
pub(super) use table_file::read_table;
