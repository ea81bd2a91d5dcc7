//! What is inside each generated mock.

use std::fmt;
use std::panic::Location;
use std::sync::Arc;

use tonic::{Extensions, Request, Status};

use crate::call::method::Method;
use crate::call::received::Call;
use crate::engine::{Controller, Core, Failure, MethodId, Refusal, Role, RpcName, Site};
use crate::expect::behaviour::Panic;
use crate::expect::builder::ExpectationBuilder;
use crate::expect::draft::Draft;

/// One mock, as its controller knows it.
pub(crate) struct Service {
    pub name: &'static str,
    pub methods: &'static [Method],
    pub site: Site,
    first_id: MethodId,
}

/// A mock with no types. Its RPCs go by their index in the service.
#[derive(Clone)]
pub struct Mock {
    pub(crate) core: Arc<Core>,
    pub(crate) service: Arc<Service>,
}

impl Mock {
    /// `name` is the full proto name of the service.
    #[track_caller]
    pub fn new(controller: &Controller, name: &'static str, methods: &'static [Method]) -> Self {
        let (core, site) = (controller.core.clone(), Location::caller());
        let rpcs = methods.iter().map(|method| RpcName { service: name, method: method.name });
        let service = core.add_mock(rpcs, |first_id| Service { name, methods, site, first_id });
        Self { core, service }
    }

    /// The body of `expect_<rpc>`.
    #[track_caller]
    pub fn expect<K, Req, Resp>(&self, index: usize) -> ExpectationBuilder<K, Req, Resp> {
        ExpectationBuilder::new(Draft::new(self.target(index), Role::Expectation))
    }

    /// The body of `stub_<rpc>`.
    #[track_caller]
    pub fn stub<K, Req, Resp>(&self, index: usize) -> ExpectationBuilder<K, Req, Resp> {
        ExpectationBuilder::new(Draft::new(self.target(index), Role::Stub))
    }

    /// The body of `calls_to_<rpc>` for an RPC with one request.
    #[track_caller]
    pub fn calls<Req: Clone + 'static>(&self, index: usize) -> Vec<Request<Req>> {
        self.history(index, |call| call.message::<Req>().clone())
    }

    /// The body of `calls_to_<rpc>` for an RPC with a stream of requests.
    #[track_caller]
    pub fn streamed_calls<Req: Clone + 'static>(&self, index: usize) -> Vec<Request<Vec<Req>>> {
        self.history(index, Call::messages_so_far)
    }

    #[track_caller]
    fn history<T>(&self, index: usize, content: impl Fn(&Call) -> T) -> Vec<Request<T>> {
        let history = || self.core.history(self.id(index));
        let as_request = |call: &Arc<dyn crate::engine::Call>| {
            let call = Call::of(&**call);
            Request::from_parts(call.metadata().clone(), Extensions::new(), content(call))
        };
        let requests = history().map(|calls| calls.iter().map(as_request).collect());
        // Asked again, since an open upload may have overflowed while the messages were copied.
        match requests.and_then(|requests| history().map(|_| requests)) {
            Ok(requests) => requests,
            Err(cause) => panic!("{cause}"),
        }
    }

    pub(crate) fn id(&self, index: usize) -> MethodId {
        self.service.first_id + index
    }

    pub(crate) fn target(&self, index: usize) -> Target {
        Target {
            core: self.core.clone(),
            id: self.id(index),
            method: &self.service.methods[index],
            rpc: RpcName { service: self.service.name, method: self.service.methods[index].name },
        }
    }
}

impl fmt::Debug for Mock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.service.name)
    }
}

/// One RPC of one mock.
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

    pub fn panicked(&self, site: Site, (part, message): Panic) -> Status {
        self.fail(Failure::Panicked { rpc: self.rpc, site, part, message })
    }

    pub fn ended(&self) -> Status {
        Refusal::after_the_end(self.rpc).into()
    }
}

impl From<Refusal> for Status {
    fn from(refusal: Refusal) -> Self {
        Self::internal(refusal.0)
    }
}
