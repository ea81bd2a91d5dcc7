//! The names that a user's test would import from protomock and tonic.

pub use protomock::demo::*;
pub use protomock::*;
pub use tokio_stream::{Stream, StreamExt};
pub use tonic::{Code, Request, Response, Status, Streaming};
