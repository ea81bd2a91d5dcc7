//! One RPC of one mock, and the failures that a call to it can cause.

use std::sync::Arc;

use tonic::Status;

use crate::call::message::marker::Marker;
use crate::call::message::method::Method;
use crate::engine::{Core, Failure, MethodId, Rejection, RpcName, Site};

#[derive(Clone)]
pub(crate) struct Target {
    pub core: Arc<Core>,
    pub id: MethodId,
    pub method: &'static Method,
    pub rpc: RpcName,
}

impl Target {
    /// Records a failure, and returns the caller's status.
    pub fn fail(&self, failure: Failure) -> Status {
        self.core.fail(failure).into()
    }

    pub fn unserved(&self, cause: impl Into<String>) -> Status {
        self.fail(Failure::Unserved { rpc: self.rpc.to_string(), cause: cause.into() })
    }

    /// `part` is the part of the expectation at `site` that panicked.
    pub fn panicked(&self, site: Site, part: &'static str, message: String) -> Status {
        self.fail(Failure::Panicked { rpc: self.rpc, site, part, message })
    }

    pub fn ended(&self) -> Status {
        self.core.too_late(self.rpc).into()
    }
}

impl From<Rejection> for Status {
    fn from(rejection: Rejection) -> Self {
        Marker::Reported.put_on(Self::internal(rejection.0))
    }
}
