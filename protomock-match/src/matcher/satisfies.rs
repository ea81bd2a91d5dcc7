use std::fmt;

use predicates::Predicate;
use predicates::reflection::{Case, PredicateReflection};

use super::explain::{Explanation, Parameters, case_for, discreet};
use super::traits::Matcher;
use crate::text::one_line;

/// Matches a value for which `test` is true. A report says "expected" and then the `description`.
///
/// ```
/// use protomock::{assert_that, demo::Line, satisfies};
///
/// let even = satisfies("an even count", |line: &Line| line.count % 2 == 0);
/// assert_that!(Line { sku: "tea".into(), count: 2 }, even);
/// ```
pub fn satisfies<T: ?Sized, F>(description: impl Into<String>, test: F) -> impl Matcher<T>
where
    F: Fn(&T) -> bool + Send + Sync + 'static,
{
    Satisfies { description: description.into(), test }
}

struct Satisfies<F> {
    description: String,
    test: F,
}

impl<T: ?Sized, F: Fn(&T) -> bool> Predicate<T> for Satisfies<F> {
    fn eval(&self, value: &T) -> bool {
        (self.test)(value)
    }

    fn find_case<'a>(&'a self, wanted: bool, value: &T) -> Option<Case<'a>> {
        let why_not = || Explanation::of(format_args!("expected {self}"));
        case_for(self, wanted, self.eval(value), why_not)
    }
}

impl<F> PredicateReflection for Satisfies<F> {
    fn parameters(&self) -> Parameters<'_> {
        discreet(None)
    }
}

impl<F> fmt::Display for Satisfies<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&one_line(&self.description))
    }
}
