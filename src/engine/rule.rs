//! Calls and expectations, as far as the engine needs to know them.

use std::any::Any;
use std::fmt;
use std::sync::Arc;

/// What a client sent.
pub(crate) trait Call: Any + Send + Sync {
    /// Lines for a report.
    fn describe(&self) -> Vec<String>;

    /// How it differs from an earlier call to the same RPC. It is empty if it does not.
    fn contrast(&self, earlier: &dyn Call) -> Vec<String>;
}

/// What an expectation asks of a call. Its methods may run the user's code.
pub(crate) trait Rule: Any + Send + Sync {
    fn judge(&self, call: &dyn Call) -> Verdict;

    /// The key that `scheme` gives to every call that this rule matches, if there is one.
    fn key(&self) -> Option<(Arc<dyn KeyScheme>, u64)>;

    /// Whether a call that went elsewhere is surely one that the rule was meant for. It may be of
    /// another type.
    fn recognises(&self, stray: &dyn Call, is_same_rpc: bool) -> bool;

    fn explain(&self, call: &dyn Call) -> Mismatch;

    /// One line for each condition.
    fn describe(&self) -> Vec<String>;

    /// Whether answering a call runs a closure or a service of the test's, which may never return.
    fn runs_closures(&self) -> bool;
}

/// A way to find by a key which rules a call cannot match.
pub(crate) trait KeyScheme: Send + Sync {
    /// A name that two schemes share only if they give the same keys.
    fn name(&self) -> String;

    /// Returns `None` if the call matches no rule that has a key.
    fn key_of(&self, call: &dyn Call) -> Option<u64>;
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

pub(crate) use crate::text::Site;

/// The index of one RPC of one mock.
pub(crate) type MethodId = usize;
/// An expectation, a stub, a `never` or a delegate. Indices, unlike pointers, let a long sequence
/// drop without recursion.
pub(crate) type NodeId = usize;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct RpcName {
    pub service: &'static str,
    pub method: &'static str,
}

impl fmt::Display for RpcName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.service, self.method)
    }
}

/// What a controller requires of a call, whatever answers it.
#[derive(Clone)]
pub(crate) struct Requirement {
    pub site: Site,
    /// The name of a service, or of an RPC as `service/method`. With `None` it holds for all.
    pub scope: Option<Arc<str>>,
    pub rule: Arc<dyn Rule>,
}

impl Requirement {
    pub(in crate::engine) fn applies_to(&self, rpc: RpcName) -> bool {
        self.scope.as_deref().is_none_or(|scope| {
            scope == rpc.service || scope.split_once('/') == Some((rpc.service, rpc.method))
        })
    }
}

/// Names the call with which a test expects an RPC.
pub(crate) type SetUpName = fn(RpcName) -> String;

/// In the order in which they are offered a call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Role {
    Never,
    Expectation,
    Stub,
    Delegate,
}

impl Role {
    /// What a report calls a rule of this role.
    pub(in crate::engine) fn noun(self) -> &'static str {
        match self {
            Self::Never | Self::Expectation => "expectation",
            Self::Stub => "stub",
            Self::Delegate => "delegate",
        }
    }
}
