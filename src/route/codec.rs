//! One tonic codec for every RPC, over messages with their types erased.

use prost::bytes::{Buf, BufMut, Bytes};
use tonic::Status;
use tonic::codec::{BufferSettings, DecodeBuf, Decoder, EncodeBuf, Encoder};

use crate::call::{Boxed, Codec, ErasedCodec, Method, WireMessage};

#[derive(Clone, Copy)]
pub(super) struct WireCodec {
    pub method: &'static Method,
    /// Whether each request keeps its bytes, for a relay.
    pub keeps_bytes: bool,
}

/// A name without `dyn` in it, without which rustc cannot prove the future of a call `Send`.
pub(super) struct Decoded(pub Boxed);

/// Both the encoder and the decoder.
pub(super) struct Coder {
    method: &'static Method,
    keeps_bytes: bool,
    custom: Option<ErasedCodec>,
}

impl tonic::codec::Codec for WireCodec {
    type Encode = Boxed;
    type Decode = Decoded;
    type Encoder = Coder;
    type Decoder = Coder;

    fn encoder(&mut self) -> Coder {
        self.decoder()
    }

    fn decoder(&mut self) -> Coder {
        Coder { method: self.method, keeps_bytes: self.keeps_bytes, custom: None }
    }
}

/// Most messages in tests are small. The threshold for a flush is tonic's own.
fn small_buffer() -> BufferSettings {
    BufferSettings::new(512, 32 * 1024)
}

impl Encoder for Coder {
    type Item = Boxed;
    type Error = Status;

    fn encode(&mut self, message: Boxed, bytes: &mut EncodeBuf<'_>) -> Result<(), Status> {
        match (WireMessage::of(&*message), self.method.codec) {
            (Some(message), _) => bytes.put_slice(&message.bytes),
            (None, Codec::Prost(_)) => bytes.put_slice(&message.encoded()),
            (None, Codec::Custom(make)) => {
                (self.custom.get_or_insert_with(make).encode)(message, bytes)?
            }
        }
        Ok(())
    }

    fn buffer_settings(&self) -> BufferSettings {
        small_buffer()
    }
}

impl Decoder for Coder {
    type Item = Decoded;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<Decoded>, Status> {
        // tonic's buffer is in one piece.
        let kept = self.keeps_bytes.then(|| Bytes::copy_from_slice(bytes.chunk()));
        let message = match self.method.codec {
            Codec::Prost(decode) => {
                Some(decode(bytes).map_err(|e| Status::internal(e.to_string()))?)
            }
            Codec::Custom(make) => (self.custom.get_or_insert_with(make).decode)(bytes)?,
        };
        Ok(message.map(|message| match kept.filter(|_| WireMessage::of(&*message).is_none()) {
            Some(bytes) => Decoded(Box::new(WireMessage { bytes, decoded: Some(message) })),
            None => Decoded(message),
        }))
    }

    fn buffer_settings(&self) -> BufferSettings {
        small_buffer()
    }
}
