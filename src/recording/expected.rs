//! Recorded messages as matchers, and recorded calls as expectations.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use prost::bytes::Bytes;
use protomock_match::__private::{
    Canonical, Comparison, ENOUGH, Explanation, FieldValue, Hashing, Selected,
};

use super::recorded_call::Event;
use super::rpcs::Side;
use super::session::Session;
use super::ties::{Origin, Sides, Ties};
use crate::call::{Payload, Received};
use crate::engine::{self, Count, KeyScheme, Role};
use crate::expect::{Check, Draft, FirstCheck};
use crate::reply::MessageMatcher;
use crate::text::counted;

/// One recorded message. Its varying fields are compared through the ties, and the others by value.
pub(super) struct Expected {
    session: Arc<Session>,
    call: usize,
    is_request: bool,
    encoded: Bytes,
    comparison: Comparison,
    varying: Selected,
}

impl Expected {
    pub fn request(session: &Arc<Session>, call: usize, encoded: &Bytes) -> Self {
        Self::new(session, call, true, encoded.clone())
    }

    pub fn reply(session: &Arc<Session>, call: usize, encoded: Bytes) -> Self {
        Self::new(session, call, false, encoded)
    }

    fn new(session: &Arc<Session>, call: usize, is_request: bool, encoded: Bytes) -> Self {
        let side = side(session, call, is_request);
        let varying = session.rpcs.varying_in(side, &|| encoded.clone());
        Self {
            session: session.clone(),
            call,
            is_request,
            encoded,
            comparison: side.comparison.anew(),
            varying,
        }
    }

    /// Every difference from `live`. Its varying values are tied, whatever else differs.
    pub fn tie_to(&self, live: &dyn Payload) -> Explanation {
        self.explain(live, Ties::tie)
    }

    /// Ties the varying values of a message that matches, and returns those that break a tie.
    pub fn tie_values(&self, live: &dyn Payload) -> Vec<String> {
        self.through_ties(live, Ties::tie)
    }

    fn explain(
        &self,
        live: &dyn Payload,
        pair: fn(&Ties, &Sides<'_>) -> Vec<String>,
    ) -> Explanation {
        let found = self.comparison.findings(&|| self.encoded.to_vec(), &|| live.encoded(), ENOUGH);
        let mut explanation = Explanation::from(&found);
        for line in self.through_ties(live, pair).iter() {
            explanation.push(line);
        }
        explanation
    }

    fn through_ties(
        &self,
        live: &dyn Payload,
        pair: fn(&Ties, &Sides<'_>) -> Vec<String>,
    ) -> Vec<String> {
        let Self { session, call, is_request, .. } = self;
        if session.rpcs.varying.is_none() {
            return Vec::new();
        }
        let live =
            &session.rpcs.varying_in(side(session, *call, *is_request), &|| live.encoded().into());
        let is_loose = &|origin: &Origin| session.is_loose(*call, origin, *is_request);
        pair(
            &session.ties,
            &Sides { recorded: &self.varying, live, is_request: *is_request, is_loose },
        )
    }

    fn fits(&self, live: &dyn Payload, canonical: &Canonical) -> bool {
        self.comparison.matches(&|| self.encoded.to_vec(), &|| live.encoded(), canonical)
            && self.through_ties(live, Ties::compare).is_empty()
    }
}

fn side(session: &Session, call: usize, is_request: bool) -> &Side {
    let rpc = session.rpc(call);
    if is_request { &rpc.request } else { &rpc.reply }
}

impl MessageMatcher for Expected {
    fn takes(&self, message: &dyn Payload) -> bool {
        message.rust_type() == side(&self.session, self.call, self.is_request).rust_type
    }

    fn matches(&self, message: &dyn Payload) -> bool {
        self.fits(message, &Canonical::default())
    }

    fn accept(&self, message: &dyn Payload) -> bool {
        self.matches(message) && self.tie_values(message).is_empty()
    }

    fn why_not(&self, message: &dyn Payload) -> Explanation {
        self.explain(message, Ties::compare)
    }

    fn describe(&self) -> String {
        self.comparison.describe(&|| self.encoded.to_vec())
    }
}

/// An expectation of the call at this index, as yet with no reply.
pub(super) fn draft(session: &Arc<Session>, index: usize, count: Count) -> Draft {
    let call = &session.calls[index];
    let rpc = session.rpc(index);
    let mut draft = Draft::at(session.site(call.line), rpc.target.clone(), Role::Expectation);
    draft.is_background = true;
    draft.set_count(count, "polling");
    let behaviour = &mut draft.behaviour;
    let mut requests =
        call.requests().map(|(_, request)| Expected::request(session, index, request));
    if !rpc.target.method.streams_requests {
        behaviour.message_checks.extend(requests.map(|only| Box::new(OnlyRequest(only)) as _));
    } else if is_chosen_whole(session, index) {
        behaviour.message_checks.push(Box::new(AllRequests(requests.collect())));
    } else if let Some((_, Event::Request(_))) = call.events.first() {
        // Otherwise the client may wait for the headers before it sends anything.
        behaviour
            .first_checks
            .extend(requests.next().map(|own| Box::new(FirstCheck(Box::new(own))) as _));
    }
    draft
}

/// Whether all requests come before anything that the client could see.
pub(super) fn is_chosen_whole(session: &Session, index: usize) -> bool {
    let call = &session.calls[index];
    let method = session.rpc(index).target.method;
    let is_seen_early = || {
        let until_the_close =
            call.events.iter().take_while(|(_, event)| !matches!(event, Event::Close));
        until_the_close.clone().any(|(_, event)| matches!(event, Event::Reply(_)))
    };
    !method.streams_requests
        || (!method.streams_replies && call.is_closed() && !is_seen_early())
        || matches!(call.events.first(), Some((_, Event::Close)))
}

/// The one request of a call.
struct OnlyRequest(Expected);

impl Check for OnlyRequest {
    fn holds(&self, call: &Received) -> bool {
        call.only_message().is_some_and(|request| self.0.fits(request, &call.canonical))
    }

    fn understands(&self, call: &Received) -> bool {
        call.only_message().is_some_and(|request| self.0.takes(request))
    }

    /// Requests that differ only in their ids are distinguished by those that are tied by now.
    fn key(&self) -> Option<(Arc<dyn KeyScheme>, u64)> {
        let Expected { session, call, varying, .. } = &self.0;
        let (hashing, hash) = self.0.comparison.hash(&|| self.0.encoded.to_vec())?;
        let is_fixed =
            |value: &FieldValue| !session.is_loose(*call, &session.ties.origins[value], true);
        let tied = varying.iter().filter(|(_, value)| is_fixed(value));
        let (paths, values): (Vec<_>, Vec<_>) = tied
            .filter_map(|(path, value)| Some((path.clone(), session.ties.present(value)?)))
            .unzip();
        let scheme = TiedKeyScheme { hashing, paths, session: session.clone(), call: *call };
        Some((Arc::new(scheme), combined(hash, values.iter())))
    }

    fn why_not(&self, call: &Received) -> Explanation {
        call.only_message().map(|request| self.0.why_not(request)).unwrap_or_default()
    }

    fn describe(&self) -> String {
        format!("request: {}", self.0.describe())
    }
}

/// Hashes the fields of a request that do not vary, and the varying ones at `paths`.
struct TiedKeyScheme {
    hashing: Hashing,
    paths: Vec<String>,
    session: Arc<Session>,
    call: usize,
}

impl KeyScheme for TiedKeyScheme {
    fn name(&self) -> String {
        format!("recorded {}{:?}", self.hashing.name(), self.paths)
    }

    fn key_of(&self, call: &dyn engine::Call) -> Option<u64> {
        let request = Received::of(call).only_message()?;
        let side = &self.session.rpc(self.call).request;
        let values = self.session.rpcs.varying_in(side, &|| request.encoded().into());
        let values =
            values.iter().filter(|(path, _)| self.paths.contains(path)).map(|(_, value)| value);
        Some(combined(self.hashing.key_of(call)?, values))
    }
}

fn combined<'v>(hash: u64, values: impl Iterator<Item = &'v FieldValue>) -> u64 {
    let mut hasher = DefaultHasher::new();
    (hash, Vec::from_iter(values)).hash(&mut hasher);
    hasher.finish()
}

/// All messages of a stream that the client has closed.
struct AllRequests(Vec<Expected>);

impl Check for AllRequests {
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
