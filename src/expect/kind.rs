//! The four kinds of RPC, as types. They decide which methods an
//! [`ExpectationBuilder`](crate::ExpectationBuilder) has, and are named only in helper functions.
//!
//! ```
//! use protomock::{Controller, ExpectationBuilder, demo::*, kind::Unary};
//!
//! fn signed(shop: &MockShopClient) -> ExpectationBuilder<Unary, Order, Receipt> {
//!     shop.stub_place().with_metadata("authorization", "Bearer t")
//! }
//! # let ctrl = Controller::new();
//! # signed(&MockShopClient::new(&ctrl)).returns(Receipt::default());
//! ```

use std::any::Any;

use protomock_match::__private::Exact;
use protomock_match::{ProtoEq, ProtoMessage};

use crate::call::{Kind, Received};

/// One request, one reply.
#[derive(Debug)]
#[non_exhaustive]
pub struct Unary;

/// One request, a stream of replies.
#[derive(Debug)]
#[non_exhaustive]
pub struct ServerStreaming;

/// A stream of requests, one reply.
#[derive(Debug)]
#[non_exhaustive]
pub struct ClientStreaming;

/// A stream in each direction.
#[derive(Debug)]
#[non_exhaustive]
pub struct Bidirectional;

macro_rules! kinds {
    ($($kind:ty: $requests:literal, $replies:literal;)+) => {$(
        impl Kind for $kind {
            const STREAMS_REQUESTS: bool = $requests;
            const STREAMS_REPLIES: bool = $replies;
        }
    )+};
}

kinds! {
    Unary: false, false;
    ServerStreaming: false, true;
    ClientStreaming: true, false;
    Bidirectional: true, true;
}

/// The kinds whose request is complete before the reply begins.
#[diagnostic::on_unimplemented(
    message = "a bidirectional call has no whole request to match",
    note = "match its messages with `.script(Script::new().expect(..))`, or choose it with `with_first`"
)]
pub trait WholeRequest<Req>: Kind {
    /// What a matcher sees: the message, or a `Vec` of all that were streamed.
    type Seen: 'static;

    #[doc(hidden)]
    fn seen(call: &Received) -> &Self::Seen;

    /// `matcher`, if it is a `proto_eq` of the one request.
    #[doc(hidden)]
    fn as_exact(_matcher: &dyn Any) -> Option<&dyn Exact> {
        None
    }
}

impl<Req: ProtoMessage> WholeRequest<Req> for Unary {
    type Seen = Req;

    fn seen(call: &Received) -> &Req {
        call.message()
    }

    fn as_exact(matcher: &dyn Any) -> Option<&dyn Exact> {
        Some(matcher.downcast_ref::<ProtoEq<Req>>()?)
    }
}

impl<Req: ProtoMessage> WholeRequest<Req> for ServerStreaming {
    type Seen = Req;

    fn seen(call: &Received) -> &Req {
        call.message()
    }

    fn as_exact(matcher: &dyn Any) -> Option<&dyn Exact> {
        Some(matcher.downcast_ref::<ProtoEq<Req>>()?)
    }
}

impl<Req: ProtoMessage> WholeRequest<Req> for ClientStreaming {
    type Seen = Vec<Req>;

    fn seen(call: &Received) -> &Vec<Req> {
        call.whole_upload()
    }
}

/// The kinds with a stream of requests.
#[diagnostic::on_unimplemented(
    message = "this RPC has one request, not a stream",
    note = "use `with`"
)]
pub trait StreamedRequest: Kind {}

impl StreamedRequest for ClientStreaming {}
impl StreamedRequest for Bidirectional {}

/// The kinds with one reply.
pub trait SingleReply: Kind {}

impl SingleReply for Unary {}
impl SingleReply for ClientStreaming {}

/// The kinds with a stream of replies.
#[diagnostic::on_unimplemented(
    message = "this RPC has one reply, not a stream",
    note = "use `returns(reply)` or `returning(..)`"
)]
pub trait StreamedReply: Kind {}

impl StreamedReply for ServerStreaming {}
impl StreamedReply for Bidirectional {}
