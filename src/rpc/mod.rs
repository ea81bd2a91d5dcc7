//! gRPC on top of the engine: typed builders outside, and one type-erased path for every call inside.

mod answer;
mod behaviour;
mod builder;
mod call;
mod cancellation;
mod checks;
mod deadline;
mod direct;
mod draft;
mod exclusive;
mod handlers;
mod interactive;
pub mod kind;
mod message;
mod metadata;
mod method;
mod mock;
mod outcome;
mod replies;
mod reply_stream;
mod script;
mod streaming;
mod task;
mod upload;
mod window;

pub use builder::ExpectationBuilder;
pub(crate) use call::Call;
pub use interactive::{Interactive, OpenCall};
pub(crate) use message::{Boxed, MessageStream};
pub(crate) use method::ErasedCodec;
pub use method::{Codec, Method, decode, erase_codec};
pub use mock::Mock;
pub(crate) use mock::{Service, Target};
pub use replies::Replies;
pub use script::Script;
pub use streaming::{streaming, streaming_from};

pub(crate) type BoxFuture<T> = std::pin::Pin<Box<dyn Future<Output = T> + Send>>;
