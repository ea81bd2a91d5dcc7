//! What is inside each generated mock.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;

use heck::ToSnakeCase;
use tokio_stream::Stream;
use tonic::{Extensions, Request, Response, Status};

use crate::call::{Method, Received, Target};
use crate::engine::{Controller, Core, MethodId, Role, RpcName, Site};
use crate::expect::{Draft, ExpectationBuilder, or_panic};

/// What a method of the generated trait returns.
pub type ReplyFuture<'a, T> =
    Pin<Box<dyn Future<Output = Result<Response<T>, Status>> + Send + 'a>>;
/// What a method of the generated trait takes as a stream of requests.
pub type RequestStream<T> = Pin<Box<dyn Stream<Item = T> + Send>>;

/// One mock, as its controller knows it.
pub(crate) struct Service {
    pub name: &'static str,
    pub methods: &'static [Method],
    pub site: Site,
    /// Whether the mock has all RPCs of its service. If not, it is a `MockRpc`.
    pub is_generated: bool,
    pub(super) first_id: MethodId,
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
        Self::of(controller, name, methods, true)
    }

    #[track_caller]
    pub(super) fn of(
        controller: &Controller,
        name: &'static str,
        methods: &'static [Method],
        is_generated: bool,
    ) -> Self {
        let set_up = if is_generated { expect_method } else { |_| "expect()".to_owned() };
        let core = controller.core.clone();
        let site = Site::caller();
        let rpcs = methods.iter().map(|method| RpcName { service: name, method: method.name });
        let service = core.add_mock(site, rpcs, set_up, |first_id| Service {
            name,
            methods,
            site,
            is_generated,
            first_id,
        });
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
        self.history(index, Received::messages_so_far)
    }

    #[track_caller]
    fn history<T>(&self, index: usize, content: impl Fn(&Received) -> T) -> Vec<Request<T>> {
        let mut requests = Vec::new();
        for (call, info) in self.core.history(self.id(index)) {
            let call = Received::of(&*call);
            let mut extensions = Extensions::new();
            extensions.insert(info);
            requests.push(Request::from_parts(call.metadata().clone(), extensions, content(call)));
        }
        // This comes last, since an open upload may overflow while its messages are copied.
        or_panic(self.core.check_history(self.id(index)));
        requests
    }

    fn id(&self, index: usize) -> MethodId {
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

/// The name that prost gives the RPC's method, after `expect_`.
fn expect_method(rpc: RpcName) -> String {
    let name = rpc.method.to_snake_case();
    let is_reserved = ["self", "super", "crate", "extern"].contains(&name.as_str());
    format!("expect_{name}{}()", if is_reserved { "_" } else { "" })
}

impl fmt::Debug for Mock {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.service.name)
    }
}
