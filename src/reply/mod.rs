//! The ways to answer a call. Each is written once, against an [`Exchange`](crate::call::Exchange).
//!
//! `responder` lists them, and runs the chosen one with its `options` and with panics caught. Canned
//! values, closures and handlers make a `response`. A script is a list of `steps`, which `script` plays
//! and keeps a `transcript` of. `by_hand` gives the call to the test, and `relay` passes it to an
//! `upstream` service.

mod by_hand;
mod each_message;
mod exclusive;
mod options;
mod relay;
mod responder;
mod response;
mod script;
mod steps;
mod transcript;
mod upstream;

pub(crate) use by_hand::Handed;
pub(crate) use exclusive::Exclusive;
pub(crate) use options::ReplyOptions;
pub(crate) use relay::{Observer, Relay};
pub(crate) use responder::{Handle, Needs, Responder};
pub(crate) use response::Reply;
pub(crate) use steps::{Canned, MessageMatcher, Step, Steps};
pub(crate) use upstream::{BoxError, Upstream};
