//! The one layer through which every input is read: bytes to text, text to cells, cells to quantities.

mod files;
mod number;
mod quantity;
mod table;
mod text;

pub(crate) use files::{Files, Input, read_limited};
pub(crate) use number::{Decimal, parse_number};
pub(crate) use quantity::{Dimension, Quantity, parse_quantity, parse_unit};
pub(crate) use table::{Row, Table, Wanted};
pub(crate) use text::{Lines, data_lines, decode, excerpt};
