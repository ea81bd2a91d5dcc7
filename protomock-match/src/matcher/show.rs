//! Wrappers that change how a matcher reads in a report, and nothing else.

use std::fmt;

use predicates::Predicate;
use predicates::reflection::{Case, PredicateReflection};

use super::explain::{
    Children, Explanation, Parameters, Secrecy, case_for, describe, discreet, explain, only_child,
};
use super::traits::Matcher;
use crate::text::one_line;

/// Has `matcher` print as `description`.
///
/// ```
/// use protomock::{predicate, show_wanted};
///
/// assert_eq!(show_wanted("a dozen", predicate::eq(12)).to_string(), "a dozen");
/// ```
pub fn show_wanted<T: ?Sized + 'static>(
    description: impl Into<String>,
    matcher: impl Matcher<T>,
) -> impl Matcher<T> {
    ShowWanted { description: description.into(), matcher }
}

/// Has a value that misses `matcher` print as `format` says.
///
/// ```should_panic
/// use protomock::{assert_that, predicate, show_got};
///
/// // Panics with "expected 255, got 0xfe".
/// assert_that!(254, show_got(|mask: &u32| format!("{mask:#x}"), predicate::eq(255)));
/// ```
pub fn show_got<T: ?Sized + 'static>(
    format: impl Fn(&T) -> String + Send + Sync + 'static,
    matcher: impl Matcher<T>,
) -> impl Matcher<T> {
    ShowGot { format, matcher, secrecy: Secrecy::of::<T> }
}

struct ShowWanted<M> {
    description: String,
    matcher: M,
}

impl<T: ?Sized + 'static, M: Predicate<T>> Predicate<T> for ShowWanted<M> {
    fn eval(&self, value: &T) -> bool {
        self.matcher.eval(value)
    }

    fn find_case<'a>(&'a self, wanted: bool, value: &T) -> Option<Case<'a>> {
        case_for(self, wanted, self.eval(value), || {
            let own = describe(&self.matcher, Secrecy::of::<T>());
            let lines = explain(&self.matcher, value, Secrecy::of::<T>()).into_lines();
            let wanted = format!("expected {self}");
            match lines.first().and_then(|line| line.strip_prefix(&format!("expected {own}"))) {
                Some(got) if lines.len() == 1 => Explanation::of(format_args!("{wanted}{got}")),
                _ => lines.iter().map(|line| format!("{wanted}: {line}")).collect(),
            }
        })
    }
}

impl<M: PredicateReflection> PredicateReflection for ShowWanted<M> {
    fn parameters(&self) -> Parameters<'_> {
        discreet(None)
    }

    fn children(&self) -> Children<'_> {
        only_child(&self.matcher)
    }
}

impl<M> fmt::Display for ShowWanted<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&one_line(&self.description))
    }
}

struct ShowGot<F, M> {
    format: F,
    matcher: M,
    secrecy: fn() -> Secrecy,
}

impl<T: ?Sized, F: Fn(&T) -> String, M: Predicate<T>> Predicate<T> for ShowGot<F, M> {
    fn eval(&self, value: &T) -> bool {
        self.matcher.eval(value)
    }

    fn find_case<'a>(&'a self, wanted: bool, value: &T) -> Option<Case<'a>> {
        case_for(self, wanted, self.eval(value), || {
            let expected = describe(&self.matcher, (self.secrecy)());
            let got = one_line(&(self.format)(value));
            Explanation::of(format_args!("expected {expected}, got {got}"))
        })
    }
}

impl<F, M: PredicateReflection> PredicateReflection for ShowGot<F, M> {
    fn children(&self) -> Children<'_> {
        only_child(&self.matcher)
    }
}

impl<F, M: fmt::Display> fmt::Display for ShowGot<F, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.matcher.fmt(f)
    }
}
