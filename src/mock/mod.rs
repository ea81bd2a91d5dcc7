//! What generated code sees, and the choice of the answer to a call.

mod answer;
mod delegate;
mod service;

pub use service::Mock;
pub(crate) use service::{ReplyFuture, RequestStream, Service};
