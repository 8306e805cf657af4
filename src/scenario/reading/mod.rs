//! The one layer through which every input is read: bytes to text, text to cells, cells to quantities.

mod files;
mod header;
mod number;
mod quantity;
mod sheet;
mod table;
mod text;
mod totals;
mod unpack;
mod workbook;

pub(crate) use files::{Files, Input, read_limited};
pub(crate) use header::Wanted;
pub(crate) use number::{Decimal, is_missing, parse_number};
pub(crate) use quantity::{Dimension, Quantity, parse_flag, parse_quantity, parse_unit};
pub(crate) use sheet::{DELIMITERS, HEADER_SEARCH, Row, Sheet};
pub(crate) use table::Table;
pub(crate) use text::{Lines, data_lines, decode, excerpt, listing};
