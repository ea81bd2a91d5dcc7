//! A service to which calls are passed on, with its type erased.

use std::any::TypeId;
use std::convert::Infallible;
use std::error::Error;
use std::future::poll_fn;
use std::sync::Arc;

use http_body_util::BodyExt;
use prost::bytes::Buf;
use tonic::Status;
use tonic::body::Body;
use tonic::client::GrpcService;

use crate::call::BoxFuture;
use crate::call::metadata::remove_tonics_user_agent;

pub(crate) type BoxError = Box<dyn Error + Send + Sync>;
pub(super) type Response = BoxFuture<Result<http::Response<Body>, Status>>;

#[derive(Clone)]
pub(crate) struct Upstream {
    send: Arc<dyn Fn(http::Request<Body>) -> Response + Send + Sync>,
    /// Whether it is a client of another server, and not a server in this process.
    pub is_remote: bool,
}

impl Upstream {
    pub fn new<T>(service: T) -> Self
    where
        T: GrpcService<Body, Future: Send> + Clone + Send + Sync + 'static,
        T::ResponseBody: http_body::Body<Error: Into<BoxError>> + Send + 'static,
    {
        let send = move |request| -> Response {
            let mut service = service.clone();
            Box::pin(async move {
                poll_fn(|cx| service.poll_ready(cx).map_err(as_status)).await?;
                let response = service.call(request).await.map_err(as_status)?;
                Ok(response.map(|body| {
                    let body = body.map_frame(|frame| {
                        frame.map_data(|mut data| data.copy_to_bytes(data.remaining()))
                    });
                    Body::new(body.map_err(as_status))
                }))
            })
        };
        // Only a service with a connection can fail.
        Self {
            send: Arc::new(send),
            is_remote: TypeId::of::<T::Error>() != TypeId::of::<Infallible>(),
        }
    }

    pub(super) fn send(&self, mut request: http::Request<Body>) -> Response {
        if self.is_remote {
            remove_tonics_user_agent(request.headers_mut());
        }
        (self.send)(request)
    }
}

fn as_status(error: impl Into<BoxError>) -> Status {
    Status::from_error(error.into())
}
