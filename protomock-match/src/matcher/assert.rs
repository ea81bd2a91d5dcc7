//! Assertions for use without a mock.

use std::fmt;

use predicates::Predicate;

use super::explain::{Secrecy, explain, refuse_if_flawed};
use super::proto_eq::{ProtoEq, proto_eq};
use super::traits::ProtoMessage;
use crate::text::indented;

/// Asserts that two messages are equal as [`proto_eq`] has it, and names each field that differs.
///
/// Either may be a reference, and `expected` may be a [`ProtoEq`] with options. Format arguments
/// may follow.
///
/// ```
/// use protomock::{assert_proto_eq, demo::Line, proto_eq};
///
/// let line = Line { sku: "tea".into(), count: 2 };
/// assert_proto_eq!(line, Line { sku: "tea".into(), count: 2 });
/// assert_proto_eq!(line, proto_eq(Line::default()).ignoring(["sku", "count"]), "row {}", 1);
/// ```
#[macro_export]
macro_rules! assert_proto_eq {
    ($actual:expr, $expected:expr $(, $($note:tt)*)?) => {{
        use $crate::__private::{AsMessage as _, Expected as _};
        $crate::assert_that!(*$actual.protomock_message(), $expected.protomock_matcher() $(, $($note)*)?)
    }};
}

/// Asserts that a value matches any matcher, and explains a miss. Format arguments may follow.
///
/// ```
/// use protomock::{assert_that, len};
///
/// assert_that!(vec![1, 2], len(2));
/// ```
#[macro_export]
macro_rules! assert_that {
    ($actual:expr, $matcher:expr $(,)?) => {
        $crate::assert_that!($actual, $matcher, "the value does not match")
    };
    ($actual:expr, $matcher:expr, $($note:tt)+) => {
        $crate::__private::assert_that(&$actual, &$matcher, ::core::format_args!($($note)+))
    };
}

/// The body of [`assert_that!`].
#[track_caller]
pub fn assert_that<T: ?Sized + 'static>(
    actual: &T,
    matcher: &impl Predicate<T>,
    note: fmt::Arguments<'_>,
) {
    refuse_if_flawed(matcher);
    if !matcher.eval(actual) {
        let lines = explain(matcher, actual, Secrecy::of::<T>()).into_lines();
        panic!("{note}:\n{}", indented(lines).join("\n"));
    }
}

/// Lets [`assert_proto_eq!`] take a message behind any number of references.
pub trait AsMessage: ProtoMessage {
    /// The message itself.
    fn protomock_message(&self) -> &Self {
        self
    }
}

impl<T: ProtoMessage> AsMessage for T {}

/// Lets [`assert_proto_eq!`] take a message or a matcher.
pub trait Expected<T> {
    /// The matcher that `self` stands for.
    fn protomock_matcher(&self) -> ProtoEq<T>;
}

impl<T: ProtoMessage> Expected<T> for T {
    fn protomock_matcher(&self) -> ProtoEq<T> {
        proto_eq(self.clone())
    }
}

impl<T: ProtoMessage> Expected<T> for ProtoEq<T> {
    fn protomock_matcher(&self) -> ProtoEq<T> {
        self.clone()
    }
}
