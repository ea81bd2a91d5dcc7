//! Mocks of single RPCs, for which nothing is generated.

use std::any::TypeId;
use std::collections::HashMap;
use std::fmt::{self, Debug};
use std::marker::PhantomData;
use std::sync::{LazyLock, Mutex};

use protomock_match::__private::{RustType, Streams, introduce_rpc};
use protomock_match::ProtoMessage;
use tonic::Request;

use super::service::{Mock, Service};
use crate::call::{Kind, Method};
use crate::engine::{Controller, lock};
use crate::expect::kind::{Bidirectional, ClientStreaming, ServerStreaming, Unary};
use crate::expect::{ExpectationBuilder, or_panic};
use crate::text::split_rpc_path;

/// The mock of one RPC of any tonic client, made from its path and its message types.
///
/// It is reached through its controller's routes. Clones share their expectations and history, and so
/// does the same RPC made again. With [`register_descriptors`](crate::register_descriptors) it also
/// takes text, JSON and options.
///
/// ```
/// use protomock::{Controller, proto_eq};
/// use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse, health_client::HealthClient};
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let ctrl = Controller::new();
/// let check = ctrl.unary::<HealthCheckRequest, HealthCheckResponse>("/grpc.health.v1.Health/Check");
/// let request = HealthCheckRequest { service: "shop".into() };
/// check.expect().with(proto_eq(request.clone())).returns(HealthCheckResponse { status: 1 });
///
/// let reply = HealthClient::new(ctrl.channel()).check(request).await.unwrap();
///
/// assert_eq!((reply.get_ref().status, check.calls().len()), (1, 1));
/// # }
/// ```
///
/// `K` is the [`kind`](crate::kind) of the RPC. A helper function names it so:
///
/// ```
/// use protomock::{Controller, MockRpc, demo::{Order, Receipt}, kind::Unary};
///
/// fn place(ctrl: &Controller) -> MockRpc<Unary, Order, Receipt> {
///     ctrl.unary("/shop.Shop/Place")
/// }
/// ```
pub struct MockRpc<K, Req, Resp> {
    mock: Mock,
    types: PhantomData<fn(K, Req) -> Resp>,
}

macro_rules! constructors {
    ($($name:ident: $kind:ty = $prose:literal;)+) => {
        impl Controller {$(
            #[doc = concat!("A [`MockRpc`] for the ", $prose, " RPC at `path`, such as `/shop.Shop/Place`.")]
            ///
            /// # Panics
            /// If the path is malformed, if this controller has the RPC with other types, or if
            /// registered descriptors contradict the path or the kind.
            #[track_caller]
            pub fn $name<Req, Resp>(&self, path: impl AsRef<str>) -> MockRpc<$kind, Req, Resp>
            where
                Req: ProtoMessage + Debug,
                Resp: ProtoMessage + Debug,
            {
                MockRpc::new(self, path.as_ref())
            }
        )+}
    };
}

constructors! {
    unary: Unary = "unary";
    server_streaming: ServerStreaming = "server-streaming";
    client_streaming: ClientStreaming = "client-streaming";
    bidirectional: Bidirectional = "bidirectional";
}

impl<K: Kind, Req: ProtoMessage + Debug, Resp: ProtoMessage + Debug> MockRpc<K, Req, Resp> {
    #[track_caller]
    fn new(controller: &Controller, path: &str) -> Self {
        let (service, name) = or_panic(split(path));
        let types = [RustType::of::<Req>(), RustType::of::<Resp>()];
        let method = |name| Method::typed::<K, Req, Resp>(name, types[0].name);
        let (service, methods) = interned(service, name, Some(TypeId::of::<Self>()), method);

        let made = controller.core.mocks::<Service>().into_iter();
        let mut made = made.filter(|other| !other.is_generated && other.name == service);
        let twin = made.find(|other| other.methods[0].name == name);
        if let Some(twin) = twin.as_ref().filter(|twin| !std::ptr::eq(twin.methods, methods)) {
            panic!(
                "{service}/{name} was made at {} with another kind or other types; keep one",
                twin.site
            );
        }
        or_panic(introduce_rpc(
            service,
            name,
            Streams { requests: K::STREAMS_REQUESTS, replies: K::STREAMS_REPLIES },
            types,
        ));
        let mock = match twin {
            Some(service) => Mock { core: controller.core.clone(), service },
            None => Mock::of(controller, service, methods, false),
        };
        Self { mock, types: PhantomData }
    }
}

impl<K, Req, Resp> MockRpc<K, Req, Resp> {
    /// Expects a call, by default exactly one.
    ///
    /// ```
    /// # use protomock::{demo::*, *};
    /// # let ctrl = Controller::new();
    /// # let shop = MockShopClient::new(&ctrl);
    /// let place = ctrl.unary::<Order, Receipt>("/shop.Shop/Place");
    /// place.expect().times(..=1).returns(Receipt { number: 7 });
    /// ```
    #[track_caller]
    pub fn expect(&self) -> ExpectationBuilder<K, Req, Resp> {
        self.mock.expect(0)
    }

    /// Answers any number of calls that no expectation takes.
    ///
    /// ```
    /// use protomock::demo::{Order, Receipt};
    ///
    /// let ctrl = protomock::Controller::new();
    /// ctrl.unary::<Order, Receipt>("/shop.Shop/Place").stub().returns(Receipt::default());
    /// ```
    #[track_caller]
    pub fn stub(&self) -> ExpectationBuilder<K, Req, Resp> {
        self.mock.stub(0)
    }
}

macro_rules! histories {
    ($($kind:ty: $history:ident -> $recorded:ty;)+) => {$(
        impl<Req: ProtoMessage, Resp> MockRpc<$kind, Req, Resp> {
            /// Every call so far, oldest first, matched or not.
            #[track_caller]
            pub fn calls(&self) -> Vec<Request<$recorded>> {
                self.mock.$history(0)
            }
        }
    )+};
}

histories! {
    Unary: calls -> Req;
    ServerStreaming: calls -> Req;
    ClientStreaming: streamed_calls -> Vec<Req>;
    Bidirectional: streamed_calls -> Vec<Req>;
}

fn split(path: &str) -> Result<(&str, &str), String> {
    split_rpc_path(path).ok_or_else(|| {
        format!(
            "{path:?} is not the path of an RPC; write it like \"/grpc.health.v1.Health/Check\""
        )
    })
}

type Interned = (&'static str, &'static [Method]);

/// What generated code has as statics: one for each different RPC of the process.
pub(super) fn interned(
    service: &str,
    rpc: &str,
    types: Option<TypeId>,
    method: impl FnOnce(&'static str) -> Method,
) -> Interned {
    type Table = HashMap<(String, String, Option<TypeId>), Interned>;
    static TABLE: LazyLock<Mutex<Table>> = LazyLock::new(Mutex::default);
    let new = || (&*service.to_owned().leak(), &*vec![method(rpc.to_owned().leak())].leak());
    *lock(&TABLE).entry((service.to_owned(), rpc.to_owned(), types)).or_insert_with(new)
}

impl<K, Req, Resp> Clone for MockRpc<K, Req, Resp> {
    fn clone(&self) -> Self {
        Self { mock: self.mock.clone(), types: PhantomData }
    }
}

impl<K, Req, Resp> Debug for MockRpc<K, Req, Resp> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "MockRpc({})", self.mock.target(0).rpc)
    }
}
