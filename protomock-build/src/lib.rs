//! Generates tonic's code, and beside each client a trait and a [protomock] mock. It needs no protoc.
//!
//! ```no_run
//! // build.rs
//! fn main() -> std::io::Result<()> {
//!     protomock_build::compile_protos("proto/helloworld.proto")
//! }
//! ```
//!
//! For a service `Greeter`, tonic's module `greeter_client` gains:
//!
//! | Item | Present | What it is |
//! |---|---|---|
//! | `GreeterApi` | always | The client as a trait, for production code to depend on |
//! | `MockGreeterClient` | under [`Builder::mock_cfg`] | The mock |
//! | `MockGreeterApi` | with [`Builder::mockall`] | mockall's mock of the trait |
//!
//! [`configure`] takes your tonic and prost settings.
//!
//! [protomock]: https://docs.rs/protomock
#![warn(missing_docs)]
#![allow(clippy::needless_doctest_main)]

mod amendments;
mod builder;
mod catalog;
mod client;
mod descriptors;
mod emit;
mod encoding;
mod error;
mod generate;
mod generator;
mod input;
mod options;
mod output;
mod resolver;
mod schema;
mod settings;
mod sources;
mod strip;
mod versions;

use std::{io, path::Path};

pub use builder::Builder;

/// What the `protomock` command needs. Not part of the public API.
#[doc(hidden)]
pub mod __private {
    pub use crate::encoding::read_text;
    pub use crate::input::Input;
    pub use crate::output::{Output, RpcListing, ServiceListing};
}

/// Starts a [`Builder`] with tonic's default settings.
///
/// ```no_run
/// protomock_build::configure()
///     .tonic(tonic_prost_build::configure().build_server(false))
///     .compile_protos(&["proto/shop.proto"], &["proto"])?;
/// # Ok::<(), std::io::Error>(())
/// ```
pub fn configure() -> Builder {
    Builder::default()
}

/// Compiles one file with the default settings. Its folder is the include path.
///
/// ```no_run
/// protomock_build::compile_protos("proto/helloworld.proto")?;
/// # Ok::<(), std::io::Error>(())
/// ```
pub fn compile_protos(proto: impl AsRef<Path>) -> io::Result<()> {
    let proto = proto.as_ref();
    let folder = proto.parent().filter(|folder| *folder != Path::new(""));
    configure().compile_protos(&[proto], &[folder.unwrap_or(Path::new("."))])
}
