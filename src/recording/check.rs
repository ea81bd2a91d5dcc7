//! Relays each call to the upstream, and compares it with its recording as it goes.
//!
//! Each direction is compared by itself, since how the two interleave depends on timing. So does how
//! far a stream had come when its client left. No drift ends a call, so that one run shows them all.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use prost::bytes::Bytes;
use protomock_match::__private::{Explanation, render_bytes};
use tonic::{Code, Status};

use super::expected::{Expected, draft};
use super::session::Session;
use super::upstream::relay;
use super::write::code_and_message;
use crate::call::Payload;
use crate::engine::{Core, Count, Expectation, Failure, Moment, NodeId, Role, lock};
use crate::expect::Draft;
use crate::reply::{Observer, Upstream};
use crate::text::{counted, one_line};

/// A check keeps at least this many failures, where a controller's default would cut its report short.
const KEPT_DRIFTS: usize = 1_000;

/// For each recorded call that has been taken, the last live call that stood for it.
type LatestCalls = Arc<Mutex<HashMap<usize, Arc<CallChecker>>>>;

#[track_caller]
pub(super) fn check(core: &Arc<Core>, session: &Arc<Session>, upstream: &Upstream) {
    core.keep_failures(KEPT_DRIFTS);
    let latest = LatestCalls::default();
    let mut expectations: HashMap<NodeId, (usize, Expectation)> = HashMap::new();
    // Of a poll, only the last round is compared.
    for index in (0..session.calls.len()).filter(|index| session.groups[*index].last == *index) {
        let max = if session.rpc(index).is_polled { usize::MAX } else { 1 };
        let own = session.clone();
        let latest = latest.clone();
        let expectation =
            draft(session, index, Count { min: 1, max }).activate(relay(upstream, move |_| {
                let checker = CallChecker::new(&own, index, true);
                lock(&latest).insert(index, checker.clone());
                Ok(checker)
            }));
        expectations.extend(expectation.id_in(core).map(|id| (id, (index, expectation))));
    }

    // A request that matches no recorded one is a failure, but still gets its answer.
    let expectations = Arc::new(expectations);
    for rpc in &session.rpcs.all {
        let session = session.clone();
        let expectations = expectations.clone();
        let mut unmatched = Draft::new(rpc.target.clone(), Role::Delegate);
        unmatched.is_background = true;
        unmatched.activate(relay(upstream, move |exchange| {
            match exchange.report_unexpected().and_then(|closest| expectations.get(&closest)) {
                Some((index, expectation)) if expectation.count() == 0 => {
                    Ok(CallChecker::new(&session, *index, false))
                }
                _ => Ok(Arc::new(())),
            }
        }));
    }

    core.at(Moment::End, move || {
        let mut checkers = Vec::from_iter(lock(&latest).drain());
        checkers.sort_by_key(|(index, _)| *index);
        for (_, checker) in checkers.iter() {
            checker.report();
        }
        None
    });
}

/// Compares one live call with the recorded call at `index`.
struct CallChecker {
    session: Arc<Session>,
    index: usize,
    /// It is false if the differences in its requests have been reported already.
    reports_requests: bool,
    requests: Vec<(u32, Bytes)>,
    replies: Vec<(u32, Bytes)>,
    live: Mutex<Live>,
}

#[derive(Default)]
struct Live {
    requests: usize,
    replies: usize,
    is_closed: bool,
    status: Option<Status>,
    /// Each with its line in the file.
    drifts: Vec<(u32, Explanation)>,
    is_reported: bool,
}

impl CallChecker {
    fn new(session: &Arc<Session>, index: usize, reports_requests: bool) -> Arc<Self> {
        let call = &session.calls[index];
        let owned = |(line, message): (u32, &Bytes)| (line, message.clone());
        let requests = call.requests().map(owned).collect();
        let replies = call.replies().map(owned).collect();
        Arc::new(Self {
            session: session.clone(),
            index,
            reports_requests,
            requests,
            replies,
            live: Mutex::default(),
        })
    }

    fn compare(
        &self,
        line: u32,
        label: &str,
        expected: &Expected,
        live: &dyn Payload,
    ) -> Option<(u32, Explanation)> {
        let _secrets = self.session.rpc(self.index).target.core.hide_secrets();
        let mut why = Explanation::default();
        why.append(label, expected.tie_to(live));
        (why.distance() > 0).then_some((line, why))
    }

    /// Records a failure for each line of the file that the call is unlike. It does so once.
    fn report(&self) {
        let mut live = lock(&self.live);
        if std::mem::replace(&mut live.is_reported, true) {
            return;
        }
        let recorded = &self.session.calls[self.index];
        let requests = miscounted(
            "request",
            Tally {
                count: self.requests.len(),
                is_final: recorded.is_closed() || recorded.end.is_none(),
            },
            Tally { count: live.requests, is_final: live.is_closed || live.status.is_none() },
        );
        let replies = miscounted(
            "reply message",
            Tally { count: self.replies.len(), is_final: recorded.end.is_some() },
            Tally { count: live.replies, is_final: live.status.is_some() },
        );
        let counts = [requests.filter(|_| self.reports_requests), replies].into_iter().flatten();
        let status = live.status.as_ref().and_then(|status| self.other_status(status));
        let drifts = live
            .drifts
            .drain(..)
            .chain(status)
            .chain(counts.map(|why| (recorded.line, Explanation::of(why))));
        let target = &self.session.rpc(self.index).target;
        for (line, why) in drifts {
            target.fail(Failure::Drifted {
                rpc: target.rpc,
                site: self.session.site(line),
                lines: why.into_lines(),
            });
        }
    }

    fn other_status(&self, live: &Status) -> Option<(u32, Explanation)> {
        let recorded = &self.session.calls[self.index];
        let got = one_line(&code_and_message(live));
        let Some((line, status)) = &recorded.end else {
            let has_failed = ![Code::Ok, Code::Cancelled].contains(&live.code());
            let why = Explanation::of(format_args!("expected the call to stay open, got {got}"));
            return has_failed.then_some((recorded.line, why));
        };
        let [status, live] =
            [status, live].map(|status| self.session.rpcs.secrets.status_without(status));
        let why = if (status.code(), status.message()) != (live.code(), live.message()) {
            format!("status: expected {}, got {got}", one_line(&code_and_message(&status)))
        } else if status.details() != live.details() {
            format!(
                "details: expected {}, got {}",
                render_bytes(status.details()),
                render_bytes(live.details())
            )
        } else {
            return None;
        };
        Some((*line, Explanation::of(why)))
    }
}

/// The messages in one direction of a call.
struct Tally {
    count: usize,
    /// Whether no more could have come.
    is_final: bool,
}

fn miscounted(noun: &str, recorded: Tally, live: Tally) -> Option<String> {
    let is_drift = (recorded.is_final && live.count > recorded.count)
        || (live.is_final && live.count < recorded.count);
    is_drift.then(|| format!("expected {}, got {}", counted(recorded.count, noun), live.count))
}

impl Observer for CallChecker {
    fn request(&self, message: &dyn Payload) -> Result<(), Status> {
        let mut live = lock(&self.live);
        if let Some((line, recorded)) =
            self.requests.get(live.requests).filter(|_| live.status.is_none())
        {
            let drift = self.compare(
                *line,
                "request: ",
                &Expected::request(&self.session, self.index, recorded),
                message,
            );
            live.drifts.extend(drift.filter(|_| self.reports_requests));
        }
        live.requests += usize::from(live.status.is_none());
        Ok(())
    }

    fn close(&self) {
        let mut live = lock(&self.live);
        live.is_closed |= live.status.is_none();
    }

    fn reply(&self, encoded: &Bytes) -> Result<(), String> {
        // Both pass through the Rust type, so that a field which that lacks is never a drift.
        let decode = self.session.rpc(self.index).types.decode_reply;
        let reply = decode(encoded.clone()).map_err(|cause| cause.to_string())?;
        let mut live = lock(&self.live);
        if let Some((line, recorded)) = self.replies.get(live.replies) {
            let recorded = decode(recorded.clone())
                .map_or_else(|_| recorded.clone(), |known| known.encoded().into());
            live.drifts.extend(self.compare(
                *line,
                "reply: ",
                &Expected::reply(&self.session, self.index, recorded),
                &*reply,
            ));
        }
        live.replies += 1;
        Ok(())
    }

    fn status(&self, status: &Status) {
        lock(&self.live).status = Some(status.clone());
        if !self.session.rpc(self.index).is_polled {
            self.report();
        }
    }
}
