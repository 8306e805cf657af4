//! What the micro-benchmarks measure.
