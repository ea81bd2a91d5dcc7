//! What counts as a matcher, and as a message.

use predicates::Predicate;

/// What `with` takes: any [`Predicate`] that threads can share.
///
/// ```
/// use protomock::{Matcher, PredicateBooleanExt, demo::HelloRequest, proto_text};
///
/// fn ada_or_bob() -> impl Matcher<HelloRequest> {
///     proto_text("name: 'ada'").or(proto_text("name: 'bob'"))
/// }
///
/// protomock::assert_that!(HelloRequest { name: "bob".into() }, ada_or_bob());
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a matcher of `{T}`",
    label = "expected a matcher of `{T}`",
    note = "wrap a message in `proto_eq(..)`, and check that it is this RPC's request type",
    note = "for a client-streaming RPC write `messages([proto_eq(..), ..])`; for a closure use `withf`",
    note = "in `field(..)`, read a `String` with `as_str()`, as in `field(|line: &Line| line.sku.as_str(), eq(\"a\"))`"
)]
pub trait Matcher<T: ?Sized>: Predicate<T> + Send + Sync + 'static {}

#[diagnostic::do_not_recommend]
impl<T: ?Sized, P: Predicate<T> + Send + Sync + 'static> Matcher<T> for P {}

/// A message type as prost generates it. It need not be `Debug`.
///
/// ```
/// use protomock::{ProtoEq, ProtoMessage, proto_eq};
///
/// fn empty<T: ProtoMessage>() -> ProtoEq<T> {
///     proto_eq(T::default())
/// }
///
/// protomock::assert_that!(String::new(), empty());
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a protobuf message",
    note = "pass the message itself, not a reference or a `tonic::Request`"
)]
pub trait ProtoMessage: prost::Message + Default + Clone + PartialEq + 'static {}

#[diagnostic::do_not_recommend]
impl<T: prost::Message + Default + Clone + PartialEq + 'static> ProtoMessage for T {}
