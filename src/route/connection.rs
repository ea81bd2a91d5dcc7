//! Runs hyper's HTTP/2 server on one connection.

use std::convert::Infallible;
use std::pin::pin;

use hyper::server::conn::http2::Builder;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncRead, AsyncWrite};
use tonic::body::Body;

use super::service::Transport;
use super::wire::{self, Link};
use crate::engine::either;

/// A call reads a server's window ahead by itself, so HTTP/2 adds no more than its initial one.
const STREAM_WINDOW: u32 = 65_535;

/// Serves `io` until the peer closes it. After `closing` it takes no new call, and finishes the rest.
pub(super) async fn serve(
    transport: Transport,
    io: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    closing: impl Future<Output = ()>,
) {
    let service = service_fn(move |request: http::Request<hyper::body::Incoming>| {
        let routes = transport.0.clone();
        async move {
            Ok::<_, Infallible>(wire::respond(&routes, request.map(Body::new), Link::Http2).await)
        }
    });
    let mut builder = Builder::new(TokioExecutor::new());
    builder
        .initial_stream_window_size(STREAM_WINDOW)
        .max_concurrent_streams(None)
        // The mock applies the real limit, since it could not report a call that hyper has refused.
        .max_header_list_size(1 << 30);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(io), service));
    // A connection that fails is its client's to report.
    let is_closing = either(
        async {
            drop(connection.as_mut().await);
            false
        },
        async {
            closing.await;
            true
        },
    );
    if is_closing.await {
        connection.as_mut().graceful_shutdown();
        let _ = connection.await;
    }
}
