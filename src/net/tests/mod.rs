//! The network against ns-3, closed forms and its own promises.

mod background;
mod captures;
mod causality;
mod closed_forms;
mod connections;
mod datagrams;
mod linux;
mod ns3;
mod quic;
mod recovery;
mod support;
mod transfer;
