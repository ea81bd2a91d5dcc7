//! The controller: which expectations exist, which of them takes a call, and what has failed.
//!
//! The engine knows nothing of protobuf or HTTP. It sees an expectation as a `Rule` and a request as a
//! `Call`, the two traits in `rule`. `state` has the data, `choosing` finds the rule for a call,
//! `verifying` finds what is unmet, and `reporting` puts failures into words. `controller` is the
//! public face of all four, and `supervisor` lets its owner give the verdict. `alarm` keeps real time.
//!
//! All state sits behind one lock. No closure of the test's runs or is dropped while that is held,
//! since a closure may call a mock. So matchers run on copies, and their result is checked again under
//! the lock.

mod alarm;
mod call_info;
mod choosing;
mod controller;
mod guard;
mod open_call;
mod reporting;
mod rule;
mod state;
mod supervisor;
mod times;
mod verifying;

#[cfg(feature = "transport")]
pub(crate) use alarm::Alarm;
pub(crate) use alarm::print_now;
pub use call_info::CallInfo;
pub(crate) use choosing::choice::Choice;
pub use choosing::handles::{Expectation, Sequence};
pub(crate) use choosing::misses::NoChoice;
pub(crate) use choosing::set_up::ExpectationSpec;
pub use controller::Controller;
pub(crate) use guard::{caught, guarded, guarded_future, is_unmetered, lock, unmetered};
#[cfg(feature = "transport")]
pub(crate) use guard::{is_catching, panic_message};
pub(crate) use open_call::{ActiveCall, CallProgress, Patience};
#[cfg(feature = "transport")]
pub(crate) use reporting::failure::Miss;
pub(crate) use reporting::failure::{Failure, Rejection, UNDECIDED};
pub use reporting::report::Report;
pub(crate) use rule::{
    Call, KeyScheme, MethodId, Mismatch, NodeId, Requirement, Role, RpcName, Rule, Site, Verdict,
};
pub(crate) use state::core::{CallId, Core};
pub(crate) use state::limits::Limits;
pub(crate) use state::locked::{MadeUpBy, Moment};
#[cfg(feature = "transport")]
pub(crate) use supervisor::{CallCounts, Judge, RuleName, Supervisor};
pub(crate) use supervisor::{Incident, Output, Ruling};
pub(crate) use times::Count;
pub use times::Times;
pub(crate) use verifying::waiting::{either, spawn_boxed};
