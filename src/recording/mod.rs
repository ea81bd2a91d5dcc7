//! Calls to a real service, kept in a file.
//!
//! `builder` has the public settings, from which `rpcs` works out how each RPC's messages are kept and
//! compared. Then one of three modes is set on the controller. `record` is a delegate that relays each
//! call and saves it. `replay` makes each call of the file an expectation with a script. `check` makes
//! the same expectations, but relays their calls and compares. The last two read the file as a
//! `session`, which adds the `ties` between recorded and present values, and the groups of polls.

mod builder;
mod check;
mod expected;
mod file;
mod read;
mod record;
mod recorded_call;
mod replay;
mod rpcs;
mod secrets;
mod session;
mod ties;
mod upstream;
mod write;

pub use builder::{Recording, RecordingMode};
