use prost::bytes::{Buf, BufMut, Bytes};
use tonic::Status;
use tonic::codec::{Codec, CompressionEncoding, DecodeBuf, Decoder, EncodeBuf, Encoder};

/// A codec that leaves messages as their encodings.
#[derive(Clone, Copy)]
pub(crate) struct Raw;

impl Codec for Raw {
    type Encode = Bytes;
    type Decode = Bytes;
    type Encoder = Self;
    type Decoder = Self;

    fn encoder(&mut self) -> Self {
        Self
    }

    fn decoder(&mut self) -> Self {
        Self
    }
}

impl Encoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn encode(&mut self, message: Bytes, bytes: &mut EncodeBuf<'_>) -> Result<(), Status> {
        bytes.put(message);
        Ok(())
    }
}

impl Decoder for Raw {
    type Item = Bytes;
    type Error = Status;

    fn decode(&mut self, bytes: &mut DecodeBuf<'_>) -> Result<Option<Bytes>, Status> {
        Ok(Some(bytes.copy_to_bytes(bytes.remaining())))
    }
}

#[allow(
    dead_code,
    non_upper_case_globals,
    reason = "each is used only where its variant is absent"
)]
trait AbsentVariants {
    const Gzip: Option<CompressionEncoding> = None;
    const Deflate: Option<CompressionEncoding> = None;
    const Zstd: Option<CompressionEncoding> = None;
}

impl AbsentVariants for CompressionEncoding {}

#[allow(clippy::useless_conversion, reason = "the type depends on tonic's features")]
pub(crate) fn compressions() -> impl Iterator<Item = CompressionEncoding> {
    let available: [Option<CompressionEncoding>; 3] = [
        CompressionEncoding::Gzip.into(),
        CompressionEncoding::Deflate.into(),
        CompressionEncoding::Zstd.into(),
    ];
    available.into_iter().flatten()
}
