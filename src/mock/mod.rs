//! What generated code sees, and the choice of the answer to a call.

mod answer;
mod delegate;
mod rpc;
mod service;

pub(crate) use delegate::{WithTrailers, strip_hop};
pub use rpc::MockRpc;
pub(crate) use service::Service;
pub use service::{Mock, ReplyFuture, RequestStream};
