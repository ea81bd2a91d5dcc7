//! Messages with their types erased, so that the code behind a mock is compiled once.

use std::any::Any;
use std::pin::Pin;
use std::sync::Arc;

use prost::bytes::Bytes;
use protomock_match::__private::TypeKey;
use tokio_stream::Stream;
use tonic::metadata::MetadataMap;
use tonic::{Code, Status};

pub(crate) type BoxFuture<T> = Pin<Box<dyn Future<Output = T> + Send>>;

/// Any message.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a prost message, so its service cannot have a mock",
    note = "name the service in `leave_out([..])` on protomock-build's builder, or in `--leave-out`"
)]
pub trait Payload: Any + Send + Sync {
    /// The protobuf encoding.
    fn encoded(&self) -> Vec<u8>;
    /// The length of that encoding.
    fn size(&self) -> usize;
    /// The Rust type, by which its schema is found.
    fn rust_type(&self) -> TypeKey;
}

#[diagnostic::do_not_recommend]
impl<T: prost::Message + 'static> Payload for T {
    fn encoded(&self) -> Vec<u8> {
        self.encode_to_vec()
    }

    fn size(&self) -> usize {
        self.encoded_len()
    }

    fn rust_type(&self) -> TypeKey {
        TypeKey::of::<T>()
    }
}

/// A message with the very bytes that it had on the wire, which a relay passes on.
pub(crate) struct WireMessage {
    pub bytes: Bytes,
    /// It is `None` where nothing needs its Rust type.
    pub decoded: Option<Boxed>,
}

impl WireMessage {
    pub fn of(message: &dyn Payload) -> Option<&Self> {
        (message as &dyn Any).downcast_ref()
    }
}

impl Payload for WireMessage {
    fn encoded(&self) -> Vec<u8> {
        self.decoded.as_ref().map_or_else(|| self.bytes.to_vec(), |message| message.encoded())
    }

    fn size(&self) -> usize {
        self.bytes.len()
    }

    fn rust_type(&self) -> TypeKey {
        self.decoded.as_ref().map_or_else(TypeKey::of::<Self>, |message| message.rust_type())
    }
}

pub type Boxed = Box<dyn Payload>;
/// A message of an upload, which the history and the responder share.
pub(crate) type Shared = Arc<dyn Payload>;

/// Requests or replies. It ends at its first error.
pub(crate) type MessageStream = Pin<Box<dyn Stream<Item = Result<Boxed, Status>> + Send>>;

/// The item that ends a stream of replies with `trailers`, as in tonic.
pub(crate) fn success(trailers: MetadataMap) -> Status {
    Status::with_metadata(Code::Ok, "", trailers)
}

pub(crate) fn typed<T: 'static>(message: &dyn Payload) -> &T {
    let decoded = WireMessage::of(message).and_then(|wire| wire.decoded.as_deref());
    match (decoded.unwrap_or(message) as &dyn Any).downcast_ref() {
        Some(message) => message,
        None => wrong_type(),
    }
}

pub(crate) fn into_typed<T: 'static>(message: Box<dyn Any + Send>) -> T {
    match message.downcast() {
        Ok(message) => *message,
        Err(_) => wrong_type(),
    }
}

#[cold]
pub(crate) fn wrong_type() -> ! {
    unreachable!("generated code gives each RPC one request type and one reply type")
}
