//! Runs one test again and again, with each outage at each point of its calls.
//!
//! `search` goes through the *plans*, the shortest first. A plan is a list of outages, each with the
//! point at which it strikes. `run` runs the test once, on a new runtime and as the supervisor of a new
//! controller, with an `injector` as the hook of its servers. That makes the plan's outages happen,
//! watches for a `storm`, and keeps a `trace` of the points that the run passes. From the trace,
//! `choices` gives the next plans, and `story` the beginning of a report.
//!
//! `verdict` judges a run, once, with the help of `hang` and `panics`. `findings` gathers the runs that
//! fail, apart from those that a `pattern` accepts, and `map` draws them. `summary` words a pass. `clock`
//! says whether sockets work on the paused clock, and `watchdog` keeps real time.

mod builder;
mod choices;
mod clock;
mod findings;
mod hang;
mod injector;
mod map;
mod outage;
mod panics;
mod pattern;
mod plan;
mod run;
mod search;
mod storm;
mod story;
mod summary;
mod trace;
mod verdict;
mod watchdog;

pub use builder::Sweep;
pub use outage::Outage;
