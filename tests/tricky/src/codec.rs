//! A codec that no protobuf peer could read: it writes the bytes backwards.

use std::marker::PhantomData;

use prost::Message;
use prost::bytes::{Buf, BufMut};
use tonic::Status;
use tonic::codec::{Codec, DecodeBuf, Decoder, EncodeBuf, Encoder};

pub struct Reversed<Out, In>(PhantomData<(Out, In)>);

impl<Out, In> Default for Reversed<Out, In> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

impl<Out: Message + 'static, In: Message + Default + 'static> Codec for Reversed<Out, In> {
    type Encode = Out;
    type Decode = In;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self::default()
    }

    fn decoder(&mut self) -> Self {
        Self::default()
    }
}

impl<Out: Message, In> Encoder for Reversed<Out, In> {
    type Item = Out;
    type Error = Status;

    fn encode(&mut self, item: Out, buffer: &mut EncodeBuf<'_>) -> Result<(), Status> {
        for byte in item.encode_to_vec().into_iter().rev() {
            buffer.put_u8(byte);
        }
        Ok(())
    }
}

impl<Out, In: Message + Default> Decoder for Reversed<Out, In> {
    type Item = In;
    type Error = Status;

    fn decode(&mut self, buffer: &mut DecodeBuf<'_>) -> Result<Option<In>, Status> {
        let bytes: Vec<u8> =
            buffer.copy_to_bytes(buffer.remaining()).iter().rev().copied().collect();
        In::decode(bytes.as_slice()).map(Some).map_err(|error| Status::internal(error.to_string()))
    }
}

/// A message that is not prost's.
#[derive(Debug)]
pub struct Text(pub String);

/// Sends a [`Text`] as it is.
#[derive(Default)]
pub struct Utf8(());

impl Codec for Utf8 {
    type Encode = Text;
    type Decode = Text;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self(())
    }

    fn decoder(&mut self) -> Self {
        Self(())
    }
}

impl Encoder for Utf8 {
    type Item = Text;
    type Error = Status;

    fn encode(&mut self, text: Text, bytes: &mut EncodeBuf<'_>) -> Result<(), Status> {
        bytes.put_slice(text.0.as_bytes());
        Ok(())
    }
}

impl Decoder for Utf8 {
    type Item = Text;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<Text>, Status> {
        Ok(Some(Text(String::from_utf8_lossy(&bytes.copy_to_bytes(bytes.remaining())).into())))
    }
}
