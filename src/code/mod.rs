//! Codes: is this chunk useful, and can this peer decode?

mod draws;
mod equations;
mod family;
mod gf256;
mod id_list;
mod ideal;
mod interface;
mod list;
mod lt;
mod none;
mod owners;
mod peeling;
mod r10;
mod raptor;
mod raptorq;
mod reed_solomon;
mod rlnc;
mod sharing;
mod shortfall;
mod tally;
mod verify;

#[cfg(test)]
mod tests;

pub use family::CodeFamily;
pub use interface::{Code, Coding, Reception, Symbol};

pub(crate) use list::BUILT_IN;
pub(crate) use none::Uncoded;
pub(crate) use sharing::one_for_each;
pub(crate) use shortfall::{Shortfall, progress};
pub(crate) use verify::{PAYLOAD_BYTES, Verifier};
