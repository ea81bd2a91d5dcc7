//! Says what a status that protomock has made stands for, so that no code has to read its message.

use std::error::Error;
use std::fmt;
use std::sync::Arc;

use tonic::Status;

/// It travels as the source of its status, and never reaches a client.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Marker {
    /// The controller knows of the failure already.
    Reported,
    /// The call's connection or its stream was cut.
    Cut,
    /// The server's own size limit has rejected a message. The test asked for that limit, so it is no
    /// failure, and the call uses no expectation.
    TooLarge,
}

impl Marker {
    pub fn put_on(self, mut status: Status) -> Status {
        status.set_source(Arc::new(self));
        status
    }

    pub fn is_on(self, status: &Status) -> bool {
        status.source().and_then(|source| source.downcast_ref()) == Some(&self)
    }
}

impl fmt::Display for Marker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Reported => "the controller has found a failure",
            Self::Cut => "the call was cut",
            Self::TooLarge => "a request is larger than the server's limit",
        })
    }
}

impl Error for Marker {}
