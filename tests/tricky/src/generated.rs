// The root of both editions' crates.

include!(concat!(env!("OUT_DIR"), "/cases.rs"));

/// The descriptors that a `ReflectMessage` derive reads.
pub const PRINTER_DESCRIPTORS: &[u8] =
    include_bytes!(concat!(env!("OUT_DIR"), "/own_reflection/descriptors.bin"));

/// What `.till.Token` is mapped to.
#[derive(Clone, PartialEq, prost::Message)]
pub struct Token {
    #[prost(string, tag = "1")]
    pub value: String,
}
