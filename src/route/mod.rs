//! The four ways to a mock: the trait, a tower service, an in-memory `Channel` and a loopback
//! listener. A route only translates.

mod cancellation;
mod codec;
mod compression;
mod direct;
mod faults;
mod routing;
#[cfg(feature = "transport")]
mod server;
mod service;
mod stand_in;
mod wire;

#[cfg(feature = "transport")]
pub use server::{Listener, MockServer};
pub use service::Transport;

/// The methods of a generated mock that depend on protomock's `transport` feature, which generated
/// code cannot ask about.
#[cfg(feature = "transport")]
#[doc(hidden)]
#[macro_export]
macro_rules! __http2_routes {
    () => {
        /// A `Channel` to this mock, over HTTP/2 in memory. It needs a tokio runtime.
        #[track_caller]
        pub fn channel(&self) -> ::tonic::transport::Channel {
            self.mock.channel()
        }

        /// Serves this mock on 127.0.0.1, on a free port, until the listener is dropped.
        pub async fn serve(&self) -> ::std::io::Result<$crate::Listener> {
            self.mock.serve().await
        }
    };
}

#[cfg(not(feature = "transport"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __http2_routes {
    () => {};
}
