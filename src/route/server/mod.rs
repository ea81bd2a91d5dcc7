//! The routes with a real HTTP/2 connection: in memory, and over sockets.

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
