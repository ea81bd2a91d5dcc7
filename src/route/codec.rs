//! One tonic codec for every RPC, over messages with their types erased.

use prost::bytes::BufMut;
use tonic::Status;
use tonic::codec::{BufferSettings, DecodeBuf, Decoder, EncodeBuf, Encoder};

use crate::call::{Boxed, Codec, ErasedCodec, Method};

#[derive(Clone, Copy)]
pub(super) struct WireCodec(pub &'static Method);

/// A name without `dyn` in it, without which rustc cannot prove the future of a call `Send`.
pub(super) struct Decoded(pub Boxed);

/// Both the encoder and the decoder.
pub(super) struct Coder {
    method: &'static Method,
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
        Coder { method: self.0, custom: None }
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
        match self.method.codec {
            Codec::Prost(_) => bytes.put_slice(&message.encoded()),
            Codec::Custom(make) => (self.custom.get_or_insert_with(make).encode)(message, bytes)?,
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
        let message = match self.method.codec {
            Codec::Prost(decode) => {
                Some(decode(bytes).map_err(|e| Status::internal(e.to_string()))?)
            }
            Codec::Custom(make) => (self.custom.get_or_insert_with(make).decode)(bytes)?,
        };
        Ok(message.map(Decoded))
    }

    fn buffer_settings(&self) -> BufferSettings {
        small_buffer()
    }
}
