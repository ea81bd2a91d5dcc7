//! The four *routes* by which a client reaches a mock: the trait, a tower service, a `Channel` in
//! memory and a socket. A route only translates, so all four share one mock's behaviour.
//!
//! `generated` writes a mock's methods, and those of the trait call `direct`. The other three routes
//! get an HTTP request: `router` finds its mock, and `wire` decodes it with tonic's own server code and
//! the `codec`. `service` is that as a tower service, and `server` puts real HTTP/2 in front of it. The
//! trait and the tower service have no connection, so `in_process` does to their calls what one would.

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
pub use server::{Listener, MockServer};
pub use service::Transport;
