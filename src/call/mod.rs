//! The life of one call.

pub(crate) mod deadline;
pub(crate) mod message;
pub(crate) mod metadata;
pub(crate) mod method;
pub(crate) mod received;
pub(crate) mod streaming;
pub(crate) mod task;
pub(crate) mod upload;
pub(crate) mod window;

pub(crate) type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;
