//! The network against ns-3, closed forms and its own promises.

mod captures;
mod causality;
mod closed_forms;
mod connections;
mod datagrams;
mod ns3;
mod support;
