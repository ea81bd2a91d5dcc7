//! Errors that read well through `Debug`, which is what a build script prints.

use std::panic::{self, AssertUnwindSafe};
use std::{error::Error, fmt, io, path::Path};

struct Explanation(String);

impl fmt::Display for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl fmt::Debug for Explanation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl Error for Explanation {}

pub(crate) fn explained(kind: io::ErrorKind, text: impl Into<String>) -> io::Error {
    io::Error::new(kind, Explanation(text.into()))
}

pub(crate) fn invalid(text: impl Into<String>) -> io::Error {
    explained(io::ErrorKind::InvalidInput, text)
}

/// Adds the action and the path, which the system's error leaves out.
pub(crate) fn cannot(action: &str, path: &Path, cause: io::Error) -> io::Error {
    explained(cause.kind(), format!("cannot {action} {}: {cause}", path.display()))
}

pub(crate) fn editions_error(place: &str) -> io::Error {
    invalid(format!(
        "{place}: prost cannot generate code for a file that declares an edition; \
         declare `syntax = \"proto3\";` or `\"proto2\"` instead"
    ))
}

/// The result of `work`, or the message of its panic.
pub(crate) fn caught<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    panic::catch_unwind(AssertUnwindSafe(work)).map_err(|payload| {
        let text = payload.downcast_ref::<String>().map(String::as_str);
        text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("no message").to_owned()
    })
}
