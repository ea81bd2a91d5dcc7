//! Calls to a real service, kept in a file and set as ordinary expectations.

mod drift;
mod expected;
mod read;
mod relay;
mod replay;
mod rpcs;
mod save;
mod set_up;
mod take;
mod write;

pub use set_up::{Recording, RecordingMode};
