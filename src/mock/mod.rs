//! What generated code sees, and the choice of the answer to a call.

mod answer;
mod default_delegate;
mod delegate;
mod rpc;
mod service;

pub use rpc::MockRpc;
pub(crate) use service::Service;
pub use service::{Mock, ReplyFuture, RequestStream};
