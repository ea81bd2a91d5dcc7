//! Assertions for use without a mock.

use std::fmt;

use predicates::Predicate;

use super::explain::{Secrecy, explain, panic_if_flawed};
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

/// Asserts that a value matches any matcher, and explains a miss.
///
/// The value may be a reference. Format arguments may follow.
///
/// ```
/// use protomock::{assert_that, demo::Order, len, proto_text};
///
/// let request = tonic::Request::new(Order { id: "a".into(), ..Order::default() });
/// assert_that!(request.get_ref(), proto_text("id: 'a'"));
/// assert_that!(vec![1, 2], len(2), "row {}", 1);
/// ```
#[macro_export]
macro_rules! assert_that {
    ($actual:expr, $matcher:expr $(,)?) => {
        $crate::assert_that!($actual, $matcher, "the value does not match")
    };
    ($actual:expr, $matcher:expr, $($note:tt)+) => {
        match (&$actual, &$matcher) {
            (actual, matcher) => {
                #[allow(unused_imports)]
                use $crate::__private::{AsGiven as _, BehindAReference as _};
                let actual = $crate::__private::Subject(actual, matcher).protomock_value();
                $crate::__private::assert_that(actual, matcher, ::core::format_args!($($note)+))
            }
        }
    };
}

/// Lets [`assert_that!`] look behind references, if the matcher takes what is there.
///
/// It has three methods of one name. Rust tries the inherent one first, then that of
/// [`BehindAReference`], and that of [`AsGiven`] last, since it needs a further reference.
#[allow(missing_debug_implementations, reason = "only the macro holds one")]
pub struct Subject<'a, A: ?Sized, M>(pub &'a A, pub &'a M);

impl<'a, T: ?Sized, M: Predicate<T>> Subject<'a, &&T, M> {
    /// The value behind two references.
    pub fn protomock_value(self) -> &'a T {
        self.0
    }
}

/// See [`Subject`].
pub trait BehindAReference<'a, T: ?Sized> {
    /// The value behind one reference.
    fn protomock_value(self) -> &'a T;
}

impl<'a, T: ?Sized, M: Predicate<T>> BehindAReference<'a, T> for Subject<'a, &T, M> {
    fn protomock_value(self) -> &'a T {
        self.0
    }
}

/// See [`Subject`].
pub trait AsGiven<'a, T: ?Sized> {
    /// The value itself.
    fn protomock_value(self) -> &'a T;
}

impl<'a, T: ?Sized, M> AsGiven<'a, T> for &Subject<'a, T, M> {
    fn protomock_value(self) -> &'a T {
        self.0
    }
}

/// The body of [`assert_that!`].
#[track_caller]
pub fn assert_that<T: ?Sized + 'static>(
    actual: &T,
    matcher: &impl Predicate<T>,
    note: fmt::Arguments<'_>,
) {
    panic_if_flawed(matcher);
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
