//! Finds each compression that the user's tonic was built with.
//!
//! tonic has no public list of them, and one crate cannot ask about another's features. But a path
//! such as `CompressionEncoding::Gzip` means the variant where that exists, and otherwise a trait's
//! constant of the same name.

use tonic::codec::CompressionEncoding;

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
