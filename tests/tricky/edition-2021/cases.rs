//! The modules of protomock-tricky, which must compile without a warning in edition 2021 too.
#![deny(warnings)]

#[path = "../src/codec.rs"]
pub mod codec;

include!("../src/generated.rs");
