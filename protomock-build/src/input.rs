//! What the generator is given to read.

use std::path::PathBuf;

use prost_types::FileDescriptorSet;

/// Where the descriptors come from.
#[derive(Debug)]
pub enum Input {
    /// `.proto` files.
    Sources {
        /// The files to compile.
        protos: Vec<PathBuf>,
        /// Where imports are looked up.
        includes: Vec<PathBuf>,
    },
    /// A decoded descriptor set.
    Descriptors(FileDescriptorSet),
    /// A file that holds an encoded descriptor set.
    DescriptorFile(PathBuf),
}
