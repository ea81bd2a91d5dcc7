//! Runs a test once, on a runtime of its own, as the supervisor of a new controller.
//!
//! `runner` polls the test until it ends, fails or hangs, and `supervision` is what the controller and
//! its servers see of that. `outcome` has the facts of a run that is over, and their words. `panics`
//! collects the panics that tokio swallows. `loopback` keeps the paused clock still while bytes are on
//! their way, and checks that this build's tokio can do so.
//!
//! `once` is `Controller::run`. A sweep makes the same run many times, and takes part in each.

mod loopback;
mod once;
mod outcome;
mod panics;
mod runner;
mod supervision;

pub(crate) use outcome::{Ending, Hang, Outcome, Panic, PanicPlace, Unfit};
pub(crate) use panics::HookCheck;
pub(crate) use runner::{Ended, Run, TestFuture};
pub(crate) use supervision::{Clock, Participant, Supervision};
