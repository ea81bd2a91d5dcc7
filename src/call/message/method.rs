//! What generated code says about each RPC.

use std::fmt;

use prost::bytes::{Buf, Bytes};
use protomock_match::__private::TypeKey;
use tonic::Status;
use tonic::codec::{DecodeBuf, Decoder, EncodeBuf, Encoder};

use super::payload::{Boxed, Payload, WireMessage, into_typed};

/// One of the four kinds of RPC. No other crate can name it, which seals the traits built on it.
pub trait Kind: 'static {
    const STREAMS_REQUESTS: bool;
    const STREAMS_REPLIES: bool;
}

/// One RPC of a service.
#[derive(Debug)]
pub struct Method {
    pub(crate) name: &'static str,
    pub(crate) request_name: &'static str,
    pub(crate) streams_requests: bool,
    pub(crate) streams_replies: bool,
    pub(crate) codec: Codec,
    /// It is `None` in code that version 0.1.0 generated.
    pub(crate) types: Option<Types>,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Types {
    pub request: fn() -> TypeKey,
    pub reply: fn() -> TypeKey,
    pub decode_reply: fn(Bytes) -> Result<Boxed, prost::DecodeError>,
}

impl Method {
    /// `request_name` is the full proto name of the request.
    pub const fn new<K: Kind>(
        name: &'static str,
        request_name: &'static str,
        codec: Codec,
    ) -> Self {
        let streams_requests = K::STREAMS_REQUESTS;
        let streams_replies = K::STREAMS_REPLIES;
        Self { name, request_name, streams_requests, streams_replies, codec, types: None }
    }

    /// An RPC in plain protobuf.
    pub const fn typed<
        K: Kind,
        Req: Payload + prost::Message + Default,
        Resp: Payload + prost::Message + Default,
    >(
        name: &'static str,
        request_name: &'static str,
    ) -> Self {
        let request = TypeKey::of::<Req>;
        let reply = TypeKey::of::<Resp>;
        let types = Some(Types {
            request,
            reply,
            decode_reply: |bytes| Ok(Box::new(Resp::decode(bytes)?)),
        });
        Self { types, ..Self::new::<K>(name, request_name, Codec::Prost(decode::<Req>)) }
    }

    /// An RPC of any kind, whose messages stay bytes. On the wire every call is a stream both ways.
    pub(crate) fn untyped(name: &'static str) -> Self {
        let codec = Codec::Prost(|bytes| {
            let bytes = bytes.copy_to_bytes(bytes.remaining());
            Ok(Box::new(WireMessage { bytes, decoded: None }))
        });
        Self {
            name,
            request_name: "gRPC message",
            streams_requests: true,
            streams_replies: true,
            codec,
            types: None,
        }
    }

    /// With the user's `codec_path`.
    pub const fn with_codec(self, make: fn() -> ErasedCodec) -> Self {
        Self { codec: Codec::Custom(make), ..self }
    }
}

/// How an RPC's messages are read from and written to the wire.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Codec {
    /// Plain protobuf. It takes one function for each RPC, a fraction of what a codec takes to compile.
    Prost(fn(&mut DecodeBuf<'_>) -> Result<Boxed, prost::DecodeError>),
    /// The user's `codec_path`.
    Custom(fn() -> ErasedCodec),
}

/// The function for [`Codec::Prost`].
pub fn decode<T: prost::Message + Default + 'static>(
    bytes: &mut DecodeBuf<'_>,
) -> Result<Boxed, prost::DecodeError> {
    match T::decode(bytes) {
        Ok(message) => Ok(Box::new(message)),
        Err(error) => Err(error),
    }
}

type Decode = dyn FnMut(&mut DecodeBuf<'_>) -> Result<Option<Boxed>, Status> + Send;
type Encode = dyn FnMut(Boxed, &mut EncodeBuf<'_>) -> Result<(), Status> + Send;

/// The server's side of a codec, for one call.
pub struct ErasedCodec {
    pub(crate) decode: Box<Decode>,
    pub(crate) encode: Box<Encode>,
}

/// The value for [`Codec::Custom`].
pub fn erase_codec<Req: Payload, Resp: 'static>(
    mut codec: impl tonic::codec::Codec<Decode = Req, Encode = Resp, Decoder: 'static, Encoder: 'static>,
) -> ErasedCodec {
    let mut decoder = codec.decoder();
    let mut encoder = codec.encoder();
    ErasedCodec {
        decode: Box::new(move |bytes| Ok(decoder.decode(bytes)?.map(|m| Box::new(m) as Boxed))),
        encode: Box::new(move |message, bytes| encoder.encode(into_typed(message), bytes)),
    }
}

impl fmt::Debug for ErasedCodec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ErasedCodec").finish_non_exhaustive()
    }
}
