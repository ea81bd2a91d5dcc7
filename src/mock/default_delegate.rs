//! A service that stands behind all of a controller's mocks.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use tonic::body::Body;
use tonic::client::GrpcService;

use super::rpc::interned;
use super::service::{Mock, Service};
use crate::call::Method;
use crate::engine::{Controller, Core, RpcName, Site};
use crate::expect::Behaviour;
use crate::reply::{BoxError, Relay, Responder, Upstream};

impl Controller {
    /// Passes to `service` each call that no expectation, stub or mock's own delegate answers, and
    /// each call to an RPC that has no mock.
    ///
    /// It takes any tower gRPC service: a `Channel`, a generated tonic server, or `Routes`. Calls pass
    /// as bytes, so it needs no types. `never()`, missing calls and `require_metadata` still fail the
    /// test, and so does a service that cannot be reached.
    ///
    /// ```
    /// use protomock::Controller;
    /// use tonic_health::pb::{HealthCheckRequest, health_client::HealthClient};
    ///
    /// # #[tokio::main(flavor = "current_thread")] async fn main() {
    /// let ctrl = Controller::new();
    /// let (_reporter, health) = tonic_health::server::health_reporter();
    /// ctrl.delegate_to(health);
    ///
    /// let reply = HealthClient::new(ctrl.channel()).check(HealthCheckRequest::default()).await;
    /// assert_eq!(reply.unwrap().get_ref().status, 1);
    /// # }
    /// ```
    #[track_caller]
    pub fn delegate_to<T>(&self, service: T)
    where
        T: GrpcService<Body, Future: Send> + Clone + Send + Sync + 'static,
        T::ResponseBody: http_body::Body<Error: Into<BoxError>> + Send + 'static,
    {
        set_default_delegate(&self.core, Site::caller(), Upstream::new(service));
    }
}

fn set_default_delegate(core: &Core, site: Site, upstream: Upstream) {
    let name = format!("the delegate at {site}").into();
    let responder = Responder::Relay(Relay { upstream, name, observe: None });
    core.may_relay.store(true, Ordering::SeqCst);
    core.set_default_delegate(site, Arc::new(Behaviour::answering(responder)));
}

/// Stands in for the mock that an RPC lacks. As a type of its own, it is not among the test's mocks.
struct Untyped(Arc<Service>);

impl Mock {
    /// A mock of one RPC with no types, which only the controller's delegate answers.
    pub(crate) fn untyped(core: &Arc<Core>, service: &str, method: &str) -> Self {
        let (name, methods) = interned(service, method, None, Method::untyped);
        let known =
            core.mocks::<Untyped>().into_iter().find(|mock| std::ptr::eq(mock.0.methods, methods));
        let untyped = known.unwrap_or_else(|| {
            let site = Site::caller();
            let rpc = RpcName { service: name, method: methods[0].name };
            core.add_mock(
                site,
                [rpc].into_iter(),
                |_| "expect()".to_owned(),
                |first_id| {
                    Untyped(Arc::new(Service {
                        name,
                        methods,
                        site,
                        is_generated: false,
                        first_id,
                    }))
                },
            )
        });
        Self { core: core.clone(), service: untyped.0.clone() }
    }
}
