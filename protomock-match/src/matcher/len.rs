use std::collections::{BTreeMap, HashMap};
use std::fmt;

use predicates::Predicate;
use predicates::reflection::{Case, PredicateReflection};

use super::explain::{Explanation, Parameters, case_for, discreet};
use super::traits::Matcher;

/// Matches a list, a map, bytes or a string (in bytes) of this length.
///
/// ```
/// use protomock::{assert_that, demo::Order, field, len};
///
/// assert_that!(Order::default(), field(|order: &Order| &order.lines, len(0)));
/// ```
pub fn len<T: HasLength + ?Sized>(length: usize) -> impl Matcher<T> {
    Len(length)
}

#[diagnostic::on_unimplemented(
    message = "`{Self}` has no length",
    note = "`len` matches a list, a map, bytes or a string; reach one with `field(..)`"
)]
pub trait HasLength {
    fn length(&self) -> usize;
}

macro_rules! has_length {
    ($([$($parameter:ident),*] $collection:ty),+) => {$(
        impl<$($parameter),*> HasLength for $collection {
            fn length(&self) -> usize {
                self.len()
            }
        }
    )+};
}

has_length! {
    [T] [T], [T] Vec<T>, [K, V, S] HashMap<K, V, S>, [K, V] BTreeMap<K, V>,
    [] str, [] String, [] prost::bytes::Bytes
}

struct Len(usize);

impl<T: HasLength + ?Sized> Predicate<T> for Len {
    fn eval(&self, value: &T) -> bool {
        value.length() == self.0
    }

    fn find_case<'a>(&'a self, wanted: bool, value: &T) -> Option<Case<'a>> {
        let why_not = || Explanation::of(format_args!("expected {self}, got {}", value.length()));
        case_for(self, wanted, self.eval(value), why_not)
    }
}

impl PredicateReflection for Len {
    fn parameters(&self) -> Parameters<'_> {
        discreet(None)
    }
}

impl fmt::Display for Len {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "length {}", self.0)
    }
}
