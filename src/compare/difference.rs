use std::fmt;

use crate::text::one_line;

/// One place where two messages differ. It prints as one line, unless it shows a long message.
///
/// ```
/// use protomock::{demo::Line, proto_eq};
///
/// let expected = Line { sku: "tea".into(), count: 41 };
/// let differences = proto_eq(expected).diff(&Line { sku: "tea".into(), count: 42 });
///
/// assert_eq!(differences[0].path(), "count");
/// assert_eq!(differences[0].to_string(), "count: expected 41, got 42");
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Difference {
    path: String,
    /// How much of the path is printed. The parts of a timestamp, for one, print as the whole.
    shown: usize,
    text: String,
}

impl Difference {
    pub(super) fn new(path: &str, text: String) -> Self {
        Self { path: path.to_owned(), shown: path.len(), text }
    }

    /// Prints as `text`, at `outer`, which is the beginning of its path.
    pub(super) fn show_at(&mut self, outer: &str, text: &str) {
        (self.shown, self.text) = (outer.len(), text.to_owned());
    }

    /// The path of the field, in the form that [`ignoring`](crate::ProtoEq::ignoring) takes. It is
    /// empty when the messages could only be compared whole.
    pub fn path(&self) -> &str {
        &self.path
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.shown > 0 {
            write!(f, "{}: ", one_line(&self.path[..self.shown]))?;
        }
        f.write_str(&self.text)
    }
}
