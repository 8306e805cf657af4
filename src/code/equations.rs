//! Sparse equations over GF(2), without their right-hand sides.

/// Lists of distinct pieces, end to end.
#[derive(Clone)]
pub(super) struct Equations {
    pieces: Vec<u32>,
    /// Where each list starts, and then where the last one ends.
    bounds: Vec<usize>,
}

impl Default for Equations {
    fn default() -> Self {
        Self { pieces: Vec::new(), bounds: vec![0] }
    }
}

impl Equations {
    pub(super) fn len(&self) -> usize {
        self.bounds.len() - 1
    }

    /// Keeps the first `count` equations.
    pub(super) fn truncate(&mut self, count: usize) {
        self.bounds.truncate(count + 1);
        self.pieces.truncate(self.bounds[count]);
    }

    /// Adds the equation whose pieces `fill` appends.
    #[inline]
    pub(super) fn push(&mut self, fill: impl FnOnce(&mut Vec<u32>)) {
        fill(&mut self.pieces);
        self.bounds.push(self.pieces.len());
    }

    #[inline]
    pub(super) fn get(&self, equation: usize) -> &[u32] {
        &self.pieces[self.bounds[equation]..self.bounds[equation + 1]]
    }

    /// The pieces of all equations.
    pub(super) fn terms(&self) -> &[u32] {
        &self.pieces
    }
}
