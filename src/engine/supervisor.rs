//! Lets whoever owns a controller give the verdict in its place.
//!
//! A controller with no supervisor panics with what a verification finds, and concludes at its end that
//! the test has passed if nothing has failed. One with a supervisor only tells that what it finds, and
//! leaves `Core::conclude` to it.

use std::collections::{HashMap, HashSet};
use std::panic::RefUnwindSafe;
use std::path::PathBuf;
use std::sync::Arc;

use super::reporting::failure::Failure;
use super::reporting::report::Report;
use super::rule::{RpcName, Site};
use crate::hook::Hook;

/// It is `RefUnwindSafe` because users pass their mocks, which hold it, to `catch_unwind`. Its methods
/// may be called under the controller's lock.
pub(crate) trait Supervisor: Send + Sync + RefUnwindSafe {
    /// Hears each verification that the test asks for and that finds something.
    fn verified(&self, found: &Report);

    /// What the same test has done undisturbed, unless this is its first run.
    fn baseline(&self) -> Option<&Baseline>;

    /// Whether it has broken anything yet, after which a client may leave its calls and start over.
    fn has_interfered(&self) -> bool;

    fn hook(&self) -> Arc<dyn Hook>;
}

/// What a test that has passed did with its controller.
#[derive(Default)]
pub(crate) struct Baseline {
    /// The files that it would write.
    pub outputs: Vec<Output>,
    pub(in crate::engine) usage: Usage,
}

/// Tells a rule in one run of a test from the others, and finds it again in the next run.
pub(in crate::engine) type RuleName = (RpcName, Site);

#[derive(Default)]
pub(in crate::engine) struct Usage {
    pub calls: HashMap<RuleName, usize>,
    /// The expectations that had taken all their calls when a delegate got another like them.
    pub overflowed: HashSet<RuleName>,
}

/// A file that is written only if the test passes.
#[derive(Clone)]
pub(crate) struct Output {
    pub path: PathBuf,
    pub text: Arc<str>,
    pub save: Arc<dyn Fn() -> Result<(), Box<Failure>> + Send + Sync + RefUnwindSafe>,
}

impl Baseline {
    /// Writes the files.
    pub fn save(&self) -> Result<(), Report> {
        Report::of(self.outputs.iter().filter_map(|output| Some(*(output.save)().err()?)))
    }
}
