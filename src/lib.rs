//! Simulates one file spreading from a source to many peers.

#![allow(dead_code, unused_imports)]

mod code;
mod controller;
mod engine;
mod error;
mod limits;
mod model;
mod random;
mod scenario;
mod theory;
