//! Matchers of a `Vec`: the messages of an upload, or a repeated field.

use std::fmt;
use std::marker::PhantomData;

use predicates::Predicate;
use predicates::reflection::{Case, Child, PredicateReflection};

use super::explain::{
    Children, Explanation, Parameters, Secrecy, case_for, describe, discreet, explain,
};
use super::traits::Matcher;
use crate::text::counted;
use crate::walk::pairing::{PAIRWISE_LIMIT, maximum_matching};

/// How many matchers a description lists, and how many leftovers are searched for the nearest.
const SHOWN: usize = 3;
const SEARCHED: usize = 100;

/// Matches exactly these messages, in this order. A miss names the index and the field.
///
/// To mix matchers of different types, call [`boxed`](crate::PredicateBoxExt::boxed) on each.
///
/// ```
/// use protomock::{assert_that, demo::Note, messages, proto_text};
///
/// let sent = vec![Note { text: "a".into() }, Note { text: "b".into() }];
/// assert_that!(sent, messages([proto_text("text: 'a'"), proto_text("text: 'b'")]));
/// ```
pub fn messages<T: 'static>(
    matchers: impl IntoIterator<Item = impl Matcher<T>>,
) -> impl Matcher<Vec<T>> {
    Elements::new(Order::Given, matchers)
}

/// Matches exactly these elements, in any order. Each element serves one matcher.
///
/// ```
/// use protomock::{assert_that, in_any_order, predicate};
///
/// assert_that!(vec![5, 1], in_any_order([predicate::lt(9), predicate::lt(2)]));
/// ```
///
/// # Panics
/// Matching panics beyond 1,000 by 1,000 elements, unless they come in the given order.
pub fn in_any_order<T: 'static>(
    matchers: impl IntoIterator<Item = impl Matcher<T>>,
) -> impl Matcher<Vec<T>> {
    Elements::new(Order::Any, matchers)
}

/// Matches when every element matches, and so also when there are none: add [`len`](crate::len)
/// to rule that out.
///
/// ```
/// use protomock::{PredicateBooleanExt, assert_that, each, len, predicate};
///
/// assert_that!(vec![5, 1], each(predicate::gt(0)).and(len(2)));
/// ```
pub fn each<T: 'static>(matcher: impl Matcher<T>) -> impl Matcher<Vec<T>> {
    Elements::new(Order::OneForAll, [matcher])
}

#[derive(Clone, Copy, PartialEq)]
enum Order {
    Given,
    Any,
    OneForAll,
}

struct Elements<T, M> {
    order: Order,
    matchers: Vec<M>,
    element: PhantomData<fn(&T)>,
}

impl<T: 'static, M: Predicate<T>> Elements<T, M> {
    fn new(order: Order, matchers: impl IntoIterator<Item = M>) -> Self {
        Self { order, matchers: matchers.into_iter().collect(), element: PhantomData }
    }

    fn partners(&self, values: &[T]) -> Vec<Option<usize>> {
        maximum_matching(self.matchers.len(), values.len(), |i, j| {
            self.matchers[i].eval(&values[j])
        })
    }

    fn why_not(&self, values: &[T]) -> Explanation {
        let secrecy = Secrecy::of::<T>();
        let mut explanation = Explanation::default();
        if self.order != Order::OneForAll && values.len() != self.matchers.len() {
            let expected = counted(self.matchers.len(), "message");
            explanation.push(format_args!("expected {expected}, got {}", values.len()));
        }
        for (matcher, index) in self.pairs_to_show(values, secrecy) {
            match index {
                Some(index) => {
                    let why_not = explain(matcher, &values[index], secrecy);
                    explanation.append(&format!("message {index}: "), why_not);
                }
                None => explanation.push(format_args!("missing: {}", describe(matcher, secrecy))),
            }
        }
        if self.order == Order::Given
            && values.len() == self.matchers.len()
            && values.len() <= PAIRWISE_LIMIT
            && self.partners(values).iter().all(Option::is_some)
        {
            explanation.suggest("only the order differs; to allow that, use `in_any_order`".into());
        }
        explanation
    }

    /// Each matcher that may have missed, with the element to show it against.
    fn pairs_to_show(&self, values: &[T], secrecy: Secrecy) -> Vec<(&M, Option<usize>)> {
        let indices = (0..values.len()).map(Some);
        match self.order {
            Order::OneForAll => self.matchers.iter().cycle().zip(indices).collect(),
            Order::Given => {
                self.matchers.iter().zip(indices.chain(std::iter::repeat(None))).collect()
            }
            Order::Any => {
                let partners = self.partners(values);
                let mut is_spare = vec![true; values.len()];
                for index in partners.iter().flatten() {
                    is_spare[*index] = false;
                }
                let unpaired =
                    self.matchers.iter().zip(partners).filter(|(_, partner)| partner.is_none());
                let with_nearest = unpaired.map(|(matcher, _)| {
                    let spare = (0..values.len()).filter(|index| is_spare[*index]).take(SEARCHED);
                    let nearest =
                        spare.min_by_key(|i| explain(matcher, &values[*i], secrecy).distance());
                    if let Some(index) = nearest {
                        is_spare[index] = false;
                    }
                    (matcher, nearest)
                });
                with_nearest.collect()
            }
        }
    }
}

impl<T: 'static, M: Predicate<T>> Predicate<Vec<T>> for Elements<T, M> {
    fn eval(&self, values: &Vec<T>) -> bool {
        let holds = |(matcher, value): (&M, &T)| matcher.eval(value);
        match self.order {
            Order::OneForAll => self.matchers.iter().cycle().zip(values).all(holds),
            _ if values.len() != self.matchers.len() => false,
            Order::Given => self.matchers.iter().zip(values).all(holds),
            Order::Any => self.partners(values).iter().all(Option::is_some),
        }
    }

    fn find_case<'a>(&'a self, wanted: bool, values: &Vec<T>) -> Option<Case<'a>> {
        case_for(self, wanted, self.eval(values), || self.why_not(values))
    }
}

impl<T: 'static, M: PredicateReflection> PredicateReflection for Elements<T, M> {
    fn parameters(&self) -> Parameters<'_> {
        discreet(None)
    }

    fn children(&self) -> Children<'_> {
        Box::new(self.matchers.iter().map(|matcher| Child::new("element", matcher)))
    }
}

impl<T: 'static, M: PredicateReflection> fmt::Display for Elements<T, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let shown = self.matchers.iter().take(SHOWN);
        let mut parts: Vec<String> =
            shown.map(|matcher| describe(matcher, Secrecy::of::<T>())).collect();
        if self.matchers.len() > SHOWN {
            parts.push(format!(".. {} more", self.matchers.len() - SHOWN));
        }
        let parts = parts.join(", ");
        match self.order {
            Order::Given => write!(f, "[{parts}]"),
            Order::Any => write!(f, "[{parts}] in any order"),
            Order::OneForAll => write!(f, "each {parts}"),
        }
    }
}
