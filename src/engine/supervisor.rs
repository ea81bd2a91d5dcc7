//! Lets whoever runs a test give the verdict in its controller's place.
//!
//! A controller with no supervisor panics with what a verification finds, and at its end concludes that
//! the test has passed if nothing has failed. One with a supervisor only reports what it finds, and
//! leaves `Core::conclude` to the supervisor.

use std::collections::HashMap;
use std::panic::RefUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use super::reporting::failure::Failure;
use super::reporting::report::Report;
use super::rule::{RpcName, Site};
use crate::hook::{Hook, Host};

/// It is `RefUnwindSafe` because users pass their mocks, which hold it, to `catch_unwind`. Its methods,
/// and those of its judge, are never called under the controller's lock.
pub(crate) trait Supervisor: Host + RefUnwindSafe {
    /// A verification that the test has asked for has found something.
    fn verified(&self, found: &Report);

    /// Whether the test can end a controller that has had a call by dropping it. One that has had none
    /// lives on in any case, since a fixture may have dropped it.
    fn lets_drop_end_the_controller(&self) -> bool;

    fn set_time_limit(&self, limit: Duration);

    fn judge(&self) -> Option<&dyn Judge>;

    fn hook(&self) -> Option<Arc<dyn Hook>>;
}

/// Knows more than one controller does, such as what the same test has done in another run.
pub(crate) trait Judge: Send + Sync {
    /// Takes note of `incident`, and returns whether the test may go on as if nothing were wrong.
    fn hear(&self, incident: Incident<'_>) -> Ruling;

    /// Takes note of a recording that would call its upstream. If an earlier run has done that, returns
    /// the files of that run, and the recording is replayed.
    fn attach_recording(&self) -> Option<&[Output]>;
}

/// Something that is right in some circumstances, and wrong in others.
#[derive(Clone, Copy)]
#[cfg_attr(not(feature = "transport"), expect(dead_code, reason = "only a sweep is a judge"))]
pub(crate) enum Incident<'a> {
    /// A stream of requests has ended, or was cut, before it brought all that the test waits for. If
    /// that is excused, the call counts as skipped, and a retry must make up for it.
    UnfinishedCall,
    /// A delegate is about to take a call that these used-up expectations match.
    RepeatToDelegate { used_up: &'a [RuleName] },
    /// Calls to `rpc` were skipped, and their scripts were not started over. Another of its `calls` may
    /// have resumed them.
    NotStartedOver { rpc: RpcName, skipped: usize, calls: &'a CallCounts },
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Ruling {
    Excused,
    Failure,
}

impl Incident<'_> {
    /// The ruling of a controller that has no judge.
    pub fn plain_ruling(self) -> Ruling {
        match self {
            Self::RepeatToDelegate { .. } => Ruling::Excused,
            Self::UnfinishedCall | Self::NotStartedOver { .. } => Ruling::Failure,
        }
    }
}

/// Identifies a rule in one run of a test, and finds it again in the next run.
pub(crate) type RuleName = (RpcName, Site);

/// How many calls each rule has taken.
pub(crate) type CallCounts = HashMap<RuleName, usize>;

/// A file that is written only if the test passes.
#[derive(Clone)]
pub(crate) struct Output {
    pub path: PathBuf,
    pub text: Arc<str>,
    pub save: Arc<dyn Fn() -> Result<(), Box<Failure>> + Send + Sync + RefUnwindSafe>,
}

impl Output {
    pub fn save_all(outputs: &[Self]) -> Result<(), Report> {
        Report::of(outputs.iter().filter_map(|output| Some(*(output.save)().err()?)))
    }
}
