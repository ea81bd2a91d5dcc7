//! The conditions that an expectation puts on a call.

use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderName;
use protomock_match::__private::{Explanation, REDACTED, Secrecy, describe, explain};
use protomock_match::Matcher;
use tonic::metadata::MetadataMap;

use super::kind::WholeRequest;
use crate::call::{Received, metadata};
use crate::engine::KeyScheme;
use crate::reply::MessageMatcher;
use crate::text::one_line;

pub(crate) trait Check: Send + Sync {
    fn holds(&self, call: &Received) -> bool;

    /// Whether its conditions can be tried on a call to another RPC, to find a call that went astray.
    fn understands(&self, _call: &Received) -> bool {
        true
    }

    /// See [`Rule::key`](crate::engine::Rule::key).
    fn key(&self) -> Option<(Arc<dyn KeyScheme>, u64)> {
        None
    }

    /// A message check returns nothing for a call that matches. Others are asked only after a miss.
    fn why_not(&self, call: &Received) -> Explanation;

    fn describe(&self) -> String;
}

pub(super) struct MessageCheck<K, Req, M>(pub M, pub PhantomData<fn() -> (K, Req)>);

impl<K: WholeRequest<Req>, Req: 'static, M: Matcher<K::Seen>> Check for MessageCheck<K, Req, M> {
    fn holds(&self, call: &Received) -> bool {
        match K::as_exact(&self.0) {
            Some(exact) => exact.accepts(K::seen(call), &call.canonical),
            None => self.0.eval(K::seen(call)),
        }
    }

    fn key(&self) -> Option<(Arc<dyn KeyScheme>, u64)> {
        let (hashing, hash) = K::as_exact(&self.0)?.hash()?;
        Some((Arc::new(hashing), hash))
    }

    fn understands(&self, call: &Received) -> bool {
        call.is_of::<Req>(K::STREAMS_REQUESTS)
    }

    fn why_not(&self, call: &Received) -> Explanation {
        explain(&self.0, K::seen(call), Secrecy::of::<Req>())
    }

    fn describe(&self) -> String {
        format!("request: {}", describe(&self.0, Secrecy::of::<Req>()))
    }
}

/// A condition on the first message of a stream.
pub(crate) struct FirstCheck(pub Box<dyn MessageMatcher>);

impl Check for FirstCheck {
    fn holds(&self, call: &Received) -> bool {
        call.first().flatten().is_some_and(|first| self.0.matches(first))
    }

    fn understands(&self, call: &Received) -> bool {
        call.is_stream() && call.first().flatten().is_some_and(|first| self.0.takes(first))
    }

    fn why_not(&self, call: &Received) -> Explanation {
        let Some(first) = call.first().flatten() else {
            let wanted = self.0.describe();
            return Explanation::of(format_args!("first message: expected {wanted}, got none"));
        };
        let mut explanation = Explanation::default();
        explanation.append("first message: ", self.0.why_not(first));
        explanation
    }

    fn describe(&self) -> String {
        format!("first message: {}", self.0.describe())
    }
}

pub(super) enum Wanted {
    Value(Vec<u8>),
    /// The key has these values and no others, in this order.
    Values(Vec<Vec<u8>>),
    Matching(Box<dyn Matcher<str>>),
    /// The key has at least one value, and no other than this.
    AllEqual(Vec<u8>),
    /// The key has at least one value, and none that does not match.
    AllMatching(Box<dyn Matcher<str>>),
    Absent,
}

/// A condition on the values of one metadata key.
pub(super) struct MetadataCheck {
    pub key: HeaderName,
    pub wanted: Wanted,
}

impl MetadataCheck {
    fn wanted(&self, metadata: &MetadataMap) -> String {
        let is_secret = metadata::is_secret(metadata, &self.key);
        match &self.wanted {
            Wanted::Value(value) | Wanted::AllEqual(value) => {
                metadata::printed_value(&self.key, value, is_secret)
            }
            Wanted::Values(values) => {
                let print = |value: &Vec<u8>| metadata::printed_value(&self.key, value, is_secret);
                format!(
                    "exactly {}",
                    one_line(&Vec::from_iter(values.iter().map(print)).join(", "))
                )
            }
            Wanted::Matching(_) | Wanted::AllMatching(_) if is_secret => REDACTED.to_owned(),
            Wanted::Matching(matcher) | Wanted::AllMatching(matcher) => {
                describe(&**matcher, Secrecy::Open)
            }
            Wanted::Absent => "none".to_owned(),
        }
    }
}

impl Check for MetadataCheck {
    fn holds(&self, call: &Received) -> bool {
        let values = metadata::values(call.metadata(), &self.key);
        match &self.wanted {
            Wanted::Value(wanted) => values.iter().flatten().any(|value| value == wanted),
            Wanted::Values(wanted) => values.iter().map(Result::as_ref).eq(wanted.iter().map(Ok)),
            Wanted::Matching(matcher) => {
                values.iter().flatten().any(|v| matcher.eval(&String::from_utf8_lossy(v)))
            }
            Wanted::AllMatching(matcher) => {
                let fits = |value: &Vec<u8>| matcher.eval(&String::from_utf8_lossy(value));
                !values.is_empty() && values.iter().flatten().all(fits)
            }
            Wanted::AllEqual(wanted) => {
                !values.is_empty() && values.iter().all(|value| value.as_ref() == Ok(wanted))
            }
            Wanted::Absent => values.is_empty(),
        }
    }

    fn why_not(&self, call: &Received) -> Explanation {
        let wanted = self.wanted(call.metadata());
        let values = match &self.wanted {
            Wanted::Value(value) | Wanted::AllEqual(value) => std::slice::from_ref(value),
            Wanted::Values(values) => values,
            Wanted::Matching(_) | Wanted::AllMatching(_) | Wanted::Absent => &[],
        };
        Explanation::of(metadata::mismatch(&self.key, &wanted, values, call.metadata()))
    }

    fn describe(&self) -> String {
        format!("metadata {}: {}", self.key, self.wanted(&MetadataMap::new()))
    }
}

pub(super) struct DeadlineCheck(pub Box<dyn Matcher<Duration>>);

impl Check for DeadlineCheck {
    fn holds(&self, call: &Received) -> bool {
        call.timeout().is_some_and(|timeout| self.0.eval(&timeout))
    }

    fn why_not(&self, call: &Received) -> Explanation {
        let got = call.timeout().map_or("none".into(), |got| format!("{got:?}"));
        let wanted = describe(&*self.0, Secrecy::Open);
        Explanation::of(format_args!("deadline: expected {wanted}, got {got}"))
    }

    fn describe(&self) -> String {
        format!("deadline: {}", describe(&*self.0, Secrecy::Open))
    }
}
