//! The HTTP/2 server behind `channel()`, `serve()` and `MockServer`. It is built on h2 and not on
//! hyper, because a test must be able to break it at any frame.
//!
//! `handle`, `listener` and `channel` are the public faces of one `state`. A connection arrives by a
//! `socket`, which is `tcp` or unix and is served by the server's `worker`, or by a `pipe` in memory,
//! which the test's runtime serves. Its bytes pass `faulty_io`, which can cut or freeze them, then `tls`
//! and `frames`. `connection` runs h2 on them, and `stream` passes each request to the mock and the
//! response to a `sender`. On the way a `gate` asks the controller's hook, at the `boundaries` of
//! messages too, whether an outage strikes. `pings` has gRPC's policy against too many pings.

mod boundaries;
mod channel;
mod connection;
mod executor;
mod faulty_io;
mod frames;
mod gate;
mod handle;
mod listener;
mod pings;
mod pipe;
mod sender;
mod socket;
mod state;
mod stream;
mod tcp;
#[cfg(feature = "tls")]
mod tls;
mod worker;

pub use handle::MockServer;
pub use listener::Listener;
