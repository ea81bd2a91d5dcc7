//! Calls and expectations, as far as the engine needs to know them.

use std::any::Any;

/// What a client sent.
pub(crate) trait Call: Any + Send + Sync {
    /// Lines for a report.
    fn describe(&self) -> Vec<String>;

    /// How it differs from an earlier call to the same RPC. Empty if it does not.
    fn contrast(&self, earlier: &dyn Call) -> Vec<String>;
}

/// What an expectation asks of a call. Its methods may run the user's code.
pub(crate) trait Rule: Any + Send + Sync {
    fn judge(&self, call: &dyn Call) -> Verdict;

    /// Whether a call that went elsewhere is surely one that the rule was meant for. It may be of
    /// another type.
    fn recognises(&self, stray: &dyn Call, is_same_rpc: bool) -> bool;

    fn explain(&self, call: &dyn Call) -> Mismatch;

    /// One line for each condition.
    fn describe(&self) -> Vec<String>;
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Verdict {
    Match,
    Miss,
    /// The rule needs more of the call than has arrived.
    TooEarly,
}

/// Why a call does not fit a rule.
#[derive(Default)]
pub(crate) struct Mismatch {
    pub lines: Vec<String>,
    /// The number of differences, printed or not.
    pub distance: usize,
}
