//! The HTTP/2 server behind `channel()`, `serve()` and `MockServer`. It is built on h2 and not on
//! hyper, because a test must be able to break it at any frame.
//!
//! `handle`, `listener` and `channel` are the public faces of one `state`. A connection arrives by a
//! `socket`, which the server's own `thread` serves, or by a `pipe` in memory, which the test's runtime
//! serves. Its bytes pass `faulty_io`, which can cut or freeze them, then `tls` and `frames`.
//! `connection` runs h2 on them, and `stream` passes each request to the mock and the response to a
//! `sender`. A sweep strikes through `hook`.

mod channel;
mod connection;
mod executor;
mod faulty_io;
mod frames;
mod handle;
pub(crate) mod hook;
mod listener;
mod pipe;
mod sender;
mod socket;
mod state;
mod stream;
mod thread;
#[cfg(feature = "tls")]
mod tls;

pub use handle::MockServer;
pub use listener::Listener;
