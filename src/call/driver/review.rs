//! What a controller does to a call when it verifies, and when it ends.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use crate::call::state::machine::{CLIENT_WINDOW, Cause, Owed, Reader, Terms};
use crate::call::state::shared::{Life, Slot, Work};
use crate::engine::{Failure, Ongoing, PATIENCE, Role, Standing, UNDECIDED};
use crate::text::{counted, indented};

/// Bounds the turns of work that keeps yielding, such as an endless stream.
const TURNS: usize = 128;
/// How often a verification looks whether another thread is through.
const GLANCE: Duration = Duration::from_micros(100);
/// How long a reader in a task of its own gets to take what has arrived. That task may need the
/// very thread that is waiting here.
const READERS_TIME: Duration = Duration::from_millis(100);

impl Ongoing for Life {
    fn review(self: Arc<Self>, deadline: Instant) -> Standing {
        let work = match self.wait_for_work(deadline) {
            Ok(work) => work,
            Err(standing) => return standing,
        };
        let was_due = self.is_due();
        let Some(work) = self.catch_up(work) else { return Standing::Done };
        let deadline = deadline.min(Instant::now() + READERS_TIME);
        while self.is_waking_its_reader() && Instant::now() < deadline {
            thread::sleep(GLANCE);
        }
        let standing = self.standing();
        if was_due {
            self.put_back(work)
        } else {
            self.rest(work)
        }
        standing
    }

    fn outlook(&self) -> Vec<String> {
        let (terms, owed, is_uploading) =
            self.read(|state| (state.terms, state.owed.clone(), state.is_uploading()));
        let taker = terms.map(|terms| format!(", taken by what is set at {}", terms.site));
        let awaited = match (terms, owed) {
            (None, _) => vec![UNDECIDED.to_owned()],
            (_, Owed::Step(describe)) => describe(),
            _ if is_uploading => vec!["the client has not ended its stream".to_owned()],
            _ => vec!["its reply has not ended".to_owned()],
        };
        let heading = format!("open call to {}{}", self.target.rpc, taker.unwrap_or_default());
        [vec![heading], indented(awaited)].concat()
    }

    fn cut_off(self: Arc<Self>) {
        // A reply that has been decided is written out first.
        self.update(|state| state.replies.window = CLIENT_WINDOW);
        let work = self.wait_for_work(Instant::now() + READERS_TIME);
        let work = work.ok().and_then(|work| self.catch_up(work));
        self.interrupt(Cause::ControllerEnded(self.target.ended()));
        if let Some(work) = work {
            self.finish(work);
        }
    }
}

impl Life {
    /// The work, or where the call stands if that cannot be had.
    fn wait_for_work(&self, deadline: Instant) -> Result<Work, Standing> {
        self.lock().reviewers += 1;
        loop {
            let mut inner = self.lock();
            let result = match (inner.take_work(), &inner.work) {
                (Some(work), _) => Ok(work),
                // One of the call's own closures is verifying.
                (_, Slot::Running(runner)) if *runner == thread::current().id() => {
                    Err(Some(Standing::Owing(None)))
                }
                (_, Slot::Running(_)) if Instant::now() < deadline => {
                    drop(inner);
                    thread::sleep(GLANCE);
                    continue;
                }
                (_, Slot::Running(_)) => Err(None),
                _ => Err(Some(Standing::Done)),
            };
            inner.reviewers -= 1;
            drop(inner);
            return result.map_err(|standing| standing.unwrap_or_else(|| self.stuck()));
        }
    }

    fn catch_up(self: &Arc<Self>, work: Work) -> Option<Work> {
        (0..TURNS).take_while(|_| self.is_due()).try_fold(work, |work, _| self.poll_work(work))
    }

    fn is_waking_its_reader(&self) -> bool {
        self.read(|state| {
            matches!(state.owed, Owed::EachMessage)
                && state.reader == Reader::Waiting
                && state.inbox.len() > 0
        })
    }
}

impl Life {
    /// Only while nobody else is running the work.
    pub fn standing(&self) -> Standing {
        let (rpc, _secrets) = (self.target.rpc, self.target.core.hide_secrets());
        let (terms, owed, unread, is_uploading, is_tapped, has_ended) = self.read(|state| {
            let (is_tapped, has_ended) = (state.tap.is_some(), state.cause().is_some());
            let owed = state.owed.clone();
            (state.terms, owed, state.inbox.len(), state.is_uploading(), is_tapped, has_ended)
        });
        let Some(terms) = terms else {
            return if has_ended {
                Standing::Done
            } else {
                Standing::Owing(Some(Failure::Undecided { rpc }))
            };
        };
        match owed {
            Owed::Step(describe) if terms.role == Role::Expectation => {
                let (lines, before) = (describe(), Vec::new());
                Standing::Owing(Some(Failure::Script {
                    rpc,
                    site: terms.site,
                    lines,
                    before,
                    is_unfinished: true,
                }))
            }
            Owed::WholeUpload => self.unchecked(
                terms,
                "its closure takes the whole upload, and the client has not ended that".into(),
            ),
            Owed::EachMessage if unread > 0 => self.unchecked(
                terms,
                format!(
                    "its closure has not read {}; await `ctrl.satisfied()`, \
                     or drop the request if it needs no more",
                    counted(unread, "message")
                ),
            ),
            Owed::Nothing if !is_tapped => Standing::Done,
            _ if is_uploading => Standing::Listening,
            _ => Standing::Done,
        }
    }

    /// The standing of a call whose work another thread does not give back.
    pub fn stuck(&self) -> Standing {
        let cause = |part: &str| format!("{part} was still running after {PATIENCE:?}");
        match self.read(|state| state.terms) {
            Some(terms) => self.unchecked(terms, cause("its closure")),
            None => Standing::Owing(Some(Failure::Unserved {
                rpc: self.target.rpc.to_string(),
                cause: cause("a matcher"),
            })),
        }
    }

    fn unchecked(&self, Terms { site, role, .. }: Terms, cause: String) -> Standing {
        let failure = Failure::Unchecked { rpc: self.target.rpc, site, cause };
        Standing::Owing((role == Role::Expectation).then_some(failure))
    }
}
