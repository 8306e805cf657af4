//! Writing results safely: whole files in guarded folders, and CSV that spreadsheets leave alone.

mod cells;
mod folder;

pub(crate) use cells::{csv_writer, json_cell, number_cell, plain_text, safe_text};
pub(crate) use folder::{Folder, OnEarlier, stays_inside};
