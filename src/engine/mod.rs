//! Expectations, their order, history and failures. Knows nothing of protobuf or HTTP.
//!
//! All state sits behind one lock, and no closure of the test's runs or is dropped while it is held.

mod candidates;
mod choice;
mod controller;
mod core;
mod failure;
mod guard;
mod handles;
mod history;
mod limits;
mod names;
mod ongoing;
mod order;
mod outlook;
mod remedy;
mod report;
mod rule;
mod set_up;
mod sighting;
mod skipped;
mod state;
mod times;
mod verification;
mod waiting;
mod watchdog;

pub(crate) use self::core::{Core, Ticket};
pub(crate) use choice::{Choice, NoChoice};
pub use controller::Controller;
pub(crate) use failure::{Failure, Refusal, UNDECIDED};
#[cfg(feature = "transport")]
pub(crate) use guard::panic_message;
pub(crate) use guard::{caught, guarded, guarded_future, is_unmetered, lock, unmetered};
pub use handles::{Expectation, Sequence};
pub(crate) use limits::Limits;
pub(crate) use names::{MethodId, NodeId, Role, RpcName, Site};
pub(crate) use ongoing::{Ongoing, PATIENCE, Standing};
pub use report::Report;
pub(crate) use rule::{Call, Mismatch, Rule, Sieve, Verdict};
pub(crate) use set_up::Plan;
pub(crate) use skipped::MadeUpBy;
pub(crate) use times::Count;
pub use times::Times;
pub(crate) use waiting::either;
