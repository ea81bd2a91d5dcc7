//! Joins the expectations of a service to its calls.
//!
//! A generated mock wraps a `service`, and `rpc` is the same for one RPC with no generated code. Every
//! route begins a call in `answer`, which has the engine choose a rule and then runs that rule's
//! responder. `delegate` and `default_delegate` add the rules that pass a call on, for one mock and for
//! all.

mod answer;
mod default_delegate;
mod delegate;
mod rpc;
mod service;

pub(crate) use answer::Carrier;
pub use rpc::MockRpc;
pub(crate) use service::Service;
pub use service::{Mock, ReplyFuture, RequestStream};
