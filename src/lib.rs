//! Tests code that calls gRPC services through tonic, with no server.
//!
//! [protomock-build] generates a trait and a mock for each client. A test says which request it
//! expects and what comes back, and a miss names the RPC, the line and the field.
//!
//! ```
//! use protomock::demo::{GreeterApi, HelloReply, HelloRequest, MockGreeterClient};
//! use protomock::{Controller, proto_eq};
//! use tonic::{Request, Status};
//!
//! async fn welcome(greeter: &dyn GreeterApi, name: &str) -> Result<String, Status> {
//!     let request = Request::new(HelloRequest { name: name.into() });
//!     Ok(greeter.say_hello(request).await?.into_inner().message)
//! }
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() -> Result<(), Status> {
//! let ctrl = Controller::new(); // verifies when dropped
//! let mock = MockGreeterClient::new(&ctrl);
//! mock.expect_say_hello()
//!     .with(proto_eq(HelloRequest { name: "ada".into() }))
//!     .returns(HelloReply { message: "hi".into() });
//!
//! assert_eq!(welcome(&mock, "ada").await?, "hi");
//! # Ok(()) }
//! ```
//!
//! | To | See |
//! |---|---|
//! | verify, or wait for background calls | [`Controller`] |
//! | run a test that cannot hang, on the paused clock | [`Controller::run`] |
//! | say which calls to expect, and how to answer | [`ExpectationBuilder`] |
//! | match messages | [`ProtoEq`], [`field`], [`messages`], [`predicate`] |
//! | check afterwards when calls came, and how they ended | [`CallInfo`] |
//! | play the server's part in a stream | [`Script`], [`Interactive`], [`streaming`] |
//! | test code that holds a client, a `Channel` or a URL | [`Transport`] |
//! | mock any client, with no generated code | [`MockRpc`] |
//! | break a call or a connection | [`Fault`], [`MockServer`] |
//! | try every outage at every point of a test | [`Sweep`] |
//! | replay what a real service did | [`Recording`] |
//! | read what gets generated | the `demo` module, under the feature of that name |
//!
//! [protomock-build]: https://docs.rs/protomock-build
#![warn(missing_docs)]

#[cfg(feature = "demo")]
extern crate self as protomock;

mod call;

#[cfg(feature = "demo")]
pub mod demo;
mod engine;
mod expect;
#[cfg_attr(not(feature = "transport"), expect(dead_code, reason = "only a server asks a hook"))]
mod hook;
mod mock;
mod recording;
mod reply;
mod route;
#[cfg(feature = "transport")]
mod run;
#[cfg(feature = "transport")]
mod sweep;
mod text;

pub use call::{Fault, streaming, streaming_from};
pub use engine::{CallInfo, Controller, Expectation, Report, Sequence, Times};
pub use expect::{ExpectationBuilder, Interactive, OpenCall, Replies, Script, kind};
pub use mock::MockRpc;
#[doc(hidden)]
pub use protomock_match::{__submit, __type_id_if_any};
#[doc(inline)]
pub use protomock_match::{
    Difference, Matcher, Predicate, PredicateBooleanExt, PredicateBoxExt, ProtoEq, ProtoMessage,
    assert_proto_eq, assert_that, each, field, from_json, from_text, in_any_order, len, messages,
    predicate, proto_eq, proto_json, proto_text, register_descriptors, register_type, satisfies,
    show_got, show_wanted,
};
pub use recording::{Recording, RecordingMode};
pub use route::Transport;
#[cfg(feature = "transport")]
pub use route::{Listener, MockServer};
#[cfg(feature = "transport")]
pub use sweep::{Outage, Sweep};

/// What generated code and macros need. Users check generated code in, so these stay compatible.
#[doc(hidden)]
pub mod __private {
    pub use protomock_match::__private::{
        AsMessage, Expected, NearbyMessage, PROTOMOCK_SCHEMAS, Schema, assert_that, linkme,
    };
    pub use tonic;

    pub use crate::call::{Codec, Method, decode, erase_codec};
    pub use crate::mock::{Mock, ReplyFuture, RequestStream};
    pub use crate::{
        __mock as mock, __mock_api as mock_api, __submit as submit,
        __type_id_if_any as type_id_if_any,
    };
}
