//! The ways to answer a call, each written once against [`call`](crate::call).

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
