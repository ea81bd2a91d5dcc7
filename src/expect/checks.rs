//! The conditions that an expectation puts on a call.

use std::any::TypeId;
use std::marker::PhantomData;
use std::time::Duration;

use http::HeaderName;
use tonic::metadata::MetadataMap;

use super::kind::WholeRequest;
use crate::call::metadata;
use crate::call::received::Call;
use crate::compare::REDACTED;
use crate::matcher::{Explanation, Matcher, ProtoEq, Secrecy, describe, explain};

pub(crate) trait Check: Send + Sync {
    fn holds(&self, call: &Call) -> bool;

    /// A message check returns nothing for a call that matches. Others are asked only after a miss.
    fn why_not(&self, call: &Call) -> Explanation;

    fn describe(&self) -> String;

    /// Whether it runs none of the test's closures.
    fn is_inert(&self) -> bool {
        false
    }
}

pub(crate) struct MessageCheck<K, Req, M>(pub M, pub PhantomData<fn() -> (K, Req)>);

impl<K: WholeRequest<Req>, Req: 'static, M: Matcher<K::Seen>> Check for MessageCheck<K, Req, M> {
    fn holds(&self, call: &Call) -> bool {
        self.0.eval(K::seen(call))
    }

    fn why_not(&self, call: &Call) -> Explanation {
        explain(&self.0, K::seen(call), Secrecy::of::<Req>())
    }

    fn describe(&self) -> String {
        format!("request: {}", describe(&self.0, Secrecy::of::<Req>()))
    }

    fn is_inert(&self) -> bool {
        TypeId::of::<M>() == TypeId::of::<ProtoEq<Req>>()
    }
}

pub(crate) enum Wanted {
    Value(Vec<u8>),
    Matching(Box<dyn Matcher<str>>),
    Absent,
}

/// Where a key has several values, one that fits is enough.
pub(crate) struct MetadataCheck {
    pub key: HeaderName,
    pub wanted: Wanted,
}

impl MetadataCheck {
    fn wanted(&self, metadata: &MetadataMap) -> String {
        let is_secret = metadata::is_secret(metadata, &self.key);
        match &self.wanted {
            Wanted::Value(value) => metadata::printed_value(&self.key, value, is_secret),
            Wanted::Matching(_) if is_secret => REDACTED.to_owned(),
            Wanted::Matching(matcher) => describe(&**matcher, Secrecy::Open),
            Wanted::Absent => "none".to_owned(),
        }
    }
}

impl Check for MetadataCheck {
    fn holds(&self, call: &Call) -> bool {
        let values = metadata::values(call.metadata(), &self.key);
        match &self.wanted {
            Wanted::Value(wanted) => values.contains(wanted),
            Wanted::Matching(matcher) => {
                values.iter().any(|v| matcher.eval(&String::from_utf8_lossy(v)))
            }
            Wanted::Absent => values.is_empty(),
        }
    }

    fn why_not(&self, call: &Call) -> Explanation {
        let (key, wanted) = (&self.key, self.wanted(call.metadata()));
        let got = metadata::printed_values(call.metadata(), key);
        let another = if got == wanted { "another " } else { "" };
        Explanation::of(format_args!("metadata {key}: expected {wanted}, got {another}{got}"))
    }

    fn describe(&self) -> String {
        format!("metadata {}: {}", self.key, self.wanted(&MetadataMap::new()))
    }

    fn is_inert(&self) -> bool {
        !matches!(self.wanted, Wanted::Matching(_))
    }
}

pub(crate) struct DeadlineCheck(pub Box<dyn Matcher<Duration>>);

impl Check for DeadlineCheck {
    fn holds(&self, call: &Call) -> bool {
        call.timeout().is_some_and(|timeout| self.0.eval(&timeout))
    }

    fn why_not(&self, call: &Call) -> Explanation {
        let got = call.timeout().map_or("none".into(), |got| format!("{got:?}"));
        let wanted = describe(&*self.0, Secrecy::Open);
        Explanation::of(format_args!("deadline: expected {wanted}, got {got}"))
    }

    fn describe(&self) -> String {
        format!("deadline: {}", describe(&*self.0, Secrecy::Open))
    }
}
