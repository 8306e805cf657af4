//! The results of a sweep.

use std::sync::Arc;

use super::journal::{Journal, Record, Shard};
use super::points::{AVERAGED, Point};

/// The results of a [`Sweep`](crate::Sweep).
#[derive(Clone, Debug)]
pub struct Study {
    pub(crate) journal: Journal,
    /// The fields that schemes reported, in the order in which they first appear.
    pub(crate) own_fields: Vec<String>,
    /// The fields that points have means of.
    pub(crate) averaged: Arc<[String]>,
    points: Vec<Point>,
}

impl Study {
    /// A shard has no points.
    pub(crate) fn new(journal: Journal) -> Self {
        let mut own_fields: Vec<String> = Vec::new();
        for name in
            journal.records.values().flat_map(|record| &record.summary).flat_map(|summary| summary.own_fields.keys())
        {
            if !own_fields.contains(name) {
                own_fields.push(name.clone());
            }
        }
        let averaged: Arc<[String]> =
            AVERAGED.into_iter().map(String::from).chain(own_fields.iter().cloned()).collect();
        let count = if journal.header.shard == Shard::WHOLE { journal.header.points() } else { 0 };
        let points = (0..count).map(|point| Point::of(&journal, point, &averaged)).collect();
        Self { journal, own_fields, averaged, points }
    }

    /// Every run, point by point: the rows of `runs.csv`.
    pub fn runs(&self) -> impl ExactSizeIterator<Item = &Record> {
        self.journal.records.values()
    }

    /// Every grid point: the rows of `points.csv`. The last varied key runs fastest.
    pub fn points(&self) -> &[Point] {
        &self.points
    }
}
