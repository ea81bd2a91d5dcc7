//! The four ways to a mock: the trait, a tower service, an in-memory `Channel` and a loopback
//! listener. A route only translates.

mod cancellation;
mod codec;

mod direct;
mod faults;
mod generated;
mod in_process;
mod router;
#[cfg(feature = "transport")]
mod server;
mod service;
mod wire;

#[cfg(feature = "transport")]
pub(crate) use server::hook;
#[cfg(feature = "transport")]
pub use server::{Listener, MockServer};
pub use service::Transport;
