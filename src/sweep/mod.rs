//! Runs one test again and again, with each outage at each point of its calls.
//!
//! `search` decides which *plans* to run, the shortest first. A plan is a list of outages, each with
//! the point at which it strikes. `run` runs the test once, on a new controller and a new runtime,
//! with an `injector` as the hook of its servers. That makes the plan's outages happen, and keeps a
//! `trace` of the points that the run passes. The trace gives the search its next plans, and a report
//! its story. `panics` and `watchdog` keep a bad run from flooding the output or hanging in silence.

mod builder;
mod injector;
mod outage;
mod panics;
mod plan;
mod run;
mod search;
mod trace;
mod watchdog;

pub use builder::Sweep;
pub use outage::Outage;
