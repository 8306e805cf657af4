//! The protocol's own tests. Those of whole runs are in the test suite.

mod beside_tcp;
mod grants;
mod pacing;
