//! How the engine refers to things.

use std::fmt;

pub(crate) use crate::text::Site;

/// One RPC of one mock.
pub(crate) type MethodId = usize;
/// An expectation, a stub, a `never` or a delegate. Indices, unlike pointers, let a long sequence
/// drop without recursion.
pub(crate) type NodeId = usize;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct RpcName {
    pub service: &'static str,
    pub method: &'static str,
}

impl fmt::Display for RpcName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.service, self.method)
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
