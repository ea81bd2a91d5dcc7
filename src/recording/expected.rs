//! Recorded messages as matchers and checks.

use prost::bytes::Bytes;

use crate::call::{Payload, Received};
use crate::compare::{Canonical, Comparison, ENOUGH, Hashing, TypeKey};
use crate::expect::Check;
use crate::matcher::Explanation;
use crate::reply::MessageMatcher;
use crate::text::counted;

pub(super) struct Expected {
    pub rust_type: TypeKey,
    pub comparison: Comparison,
    pub encoded: Bytes,
}

impl Expected {
    pub fn differences(&self, actual: &dyn Fn() -> Vec<u8>) -> Explanation {
        Explanation::from(&self.comparison.findings(&|| self.encoded.to_vec(), actual, ENOUGH))
    }

    fn accepts(&self, message: &dyn Payload, canonical: &Canonical) -> bool {
        self.comparison.matches(&|| self.encoded.to_vec(), &|| message.encoded(), canonical)
    }
}

impl MessageMatcher for Expected {
    fn takes(&self, message: &dyn Payload) -> bool {
        message.rust_type() == self.rust_type
    }

    fn matches(&self, message: &dyn Payload) -> bool {
        self.accepts(message, &Canonical::default())
    }

    fn why_not(&self, message: &dyn Payload) -> Explanation {
        self.differences(&|| message.encoded())
    }

    fn describe(&self) -> String {
        self.comparison.describe(&|| self.encoded.to_vec())
    }
}

/// The one request of a call.
pub(super) struct Request(pub Expected);

impl Check for Request {
    fn holds(&self, call: &Received) -> bool {
        call.only_message().is_some_and(|request| self.0.accepts(request, &call.canonical))
    }

    fn understands(&self, call: &Received) -> bool {
        call.only_message().is_some_and(|request| self.0.takes(request))
    }

    fn hash(&self) -> Option<(Hashing, u64)> {
        self.0.comparison.hash(&|| self.0.encoded.to_vec())
    }

    fn why_not(&self, call: &Received) -> Explanation {
        call.only_message().map(|request| self.0.why_not(request)).unwrap_or_default()
    }

    fn describe(&self) -> String {
        format!("request: {}", self.0.describe())
    }
}

/// All messages of a stream that the client has closed.
pub(super) struct Upload(pub Vec<Expected>);

impl Check for Upload {
    fn holds(&self, call: &Received) -> bool {
        call.look(|messages| {
            let mut pairs = self.0.iter().zip(messages);
            messages.len() == self.0.len() && pairs.all(|(own, sent)| own.matches(*sent))
        })
    }

    fn understands(&self, _: &Received) -> bool {
        false
    }

    fn why_not(&self, call: &Received) -> Explanation {
        call.look(|messages| {
            let mut explanation = Explanation::default();
            if messages.len() != self.0.len() {
                let expected = counted(self.0.len(), "message");
                explanation.push(format_args!("expected {expected}, got {}", messages.len()));
            }
            for (index, (own, sent)) in self.0.iter().zip(messages).enumerate() {
                explanation.append(&format!("message {index}: "), own.why_not(*sent));
            }
            explanation
        })
    }

    fn describe(&self) -> String {
        let first = self.0.first().map(|first| format!(", the first {}", first.describe()));
        format!("request: {}{}", counted(self.0.len(), "message"), first.unwrap_or_default())
    }
}
