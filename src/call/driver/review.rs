//! What a controller does to a call when it verifies, and when it ends.

use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tonic::Code;

use crate::call::state::machine::{CLIENT_WINDOW, Cause, Chosen, PendingCheck, Reader};
use crate::call::state::shared::{ServerTask, SharedCall, Slot};
use crate::engine::{ActiveCall, CallProgress, Failure, Patience, Role, UNDECIDED};
use crate::text::{counted, indented};

/// How often a verification polls a server task that keeps yielding, such as one with an endless
/// stream.
const TURNS: usize = 128;
/// How long a verification sleeps before it looks again whether another thread has returned the task.
const POLL_INTERVAL: Duration = Duration::from_micros(100);

// How long a verification waits for another thread that holds a server task. The test's own code may
// block for good, so it gets a limit that a person will sit out. A call that runs none of it can be
// held up only by a slow machine, which must not fail a test.
const WAIT_FOR_A_STUBS_CLOSURE: Duration = Duration::from_secs(1);
const WAIT_FOR_A_CLOSURE: Duration = Duration::from_secs(5);
const WAIT_WITH_NO_CLOSURE: Duration = Duration::from_secs(60);
/// How long a reader in a task of its own gets to take what has arrived. That task may need the
/// very thread that is waiting here.
const WAIT_FOR_A_READER: Duration = Duration::from_secs(1);

/// A copy of the call's state, since describing a script's step runs matchers, and must not hold the
/// lock.
struct Snapshot {
    chosen: Option<Chosen>,
    pending_check: PendingCheck,
    /// How many requests have arrived that the answer has not read.
    unread: usize,
    is_uploading: bool,
    /// Whether an `inspect` closure sees each request as it arrives.
    is_tapped: bool,
    has_ended: bool,
}

impl ActiveCall for SharedCall {
    fn review(self: Arc<Self>, patience: Patience) -> CallProgress {
        let task = match self.wait_for_task(patience) {
            Ok(task) => task,
            Err(progress) => return *progress,
        };
        let was_due = self.is_due();
        let Some(task) = self.catch_up(task) else { return CallProgress::Done };
        while self.is_waking_its_reader() && patience.lasts(WAIT_FOR_A_READER) {
            thread::sleep(POLL_INTERVAL);
        }
        let progress = self.progress();
        if was_due {
            self.put_back(task)
        } else {
            self.rest(task)
        }
        progress
    }

    fn waiting_for(&self) -> Vec<String> {
        let Snapshot { chosen, pending_check, is_uploading, .. } = self.snapshot();
        let taker = chosen.map(|chosen| format!(", taken by what is set at {}", chosen.site));
        let awaited = match (chosen, pending_check) {
            (None, _) => vec![UNDECIDED.to_owned()],
            (_, PendingCheck::Step(describe)) => describe(),
            _ if is_uploading => vec!["the client has not ended its stream".to_owned()],
            _ => vec!["its reply has not ended".to_owned()],
        };
        let heading = format!("open call to {}{}", self.target.rpc, taker.unwrap_or_default());
        [vec![heading], indented(awaited)].concat()
    }

    fn code(&self) -> Option<Code> {
        self.read(|state| state.cause().map(Cause::code))
    }

    fn cut_off(self: Arc<Self>, patience: Patience) {
        // A reply that has been decided is written out first.
        self.update(|state| state.replies.window = CLIENT_WINDOW);
        let task = self.wait_for_task(patience);
        let task = task.ok().and_then(|task| self.catch_up(task));
        self.interrupt(Cause::ControllerEnded(self.target.ended()));
        if let Some(task) = task {
            self.finish(task);
        }
    }
}

impl SharedCall {
    /// Takes the server task, or returns the call's progress if the task has finished or is held
    /// elsewhere.
    fn wait_for_task(&self, patience: Patience) -> Result<ServerTask, Box<CallProgress>> {
        self.lock().reviewers += 1;
        loop {
            let mut inner = self.lock();
            let longest_wait = longest_wait(inner.state.chosen);
            let task = inner.take_task();
            let holder = match inner.task {
                Slot::Running(holder) if task.is_none() => Some(holder),
                _ => None,
            };
            let is_held_elsewhere = holder.is_some_and(|holder| holder != thread::current().id());
            if is_held_elsewhere && patience.lasts(longest_wait) {
                drop(inner);
                thread::sleep(POLL_INTERVAL);
                continue;
            }
            inner.reviewers -= 1;
            drop(inner);
            return task.ok_or_else(|| {
                Box::new(match holder {
                    None => CallProgress::Done,
                    Some(_) if is_held_elsewhere => self.stuck(),
                    // One of the call's own closures is verifying.
                    Some(_) => CallProgress::Unfinished(None),
                })
            });
        }
    }

    /// Polls the server task while it has work, and returns it unless it has finished.
    fn catch_up(self: &Arc<Self>, mut task: ServerTask) -> Option<ServerTask> {
        for _ in 0..TURNS {
            if !self.is_due() {
                break;
            }
            task = self.poll_task(task)?;
        }
        Some(task)
    }

    fn is_waking_its_reader(&self) -> bool {
        self.read(|state| {
            matches!(state.pending_check, PendingCheck::EachMessage)
                && state.reader == Reader::Waiting
                && state.inbox.len() > 0
        })
    }

    /// The call's progress. This is exact only while nobody else is polling the server task.
    pub fn progress(&self) -> CallProgress {
        let rpc = self.target.rpc;
        let _secrets = self.target.core.hide_secrets();
        let Snapshot { chosen, pending_check, unread, is_uploading, is_tapped, has_ended } =
            self.snapshot();
        let Some(chosen) = chosen else {
            return if has_ended {
                CallProgress::Done
            } else {
                CallProgress::Unfinished(Some(Failure::Undecided { rpc }))
            };
        };
        match pending_check {
            PendingCheck::Step(describe) if chosen.role == Role::Expectation => {
                CallProgress::Unfinished(Some(Failure::Script {
                    rpc,
                    site: chosen.site,
                    step: None,
                    lines: describe(),
                    before: Vec::new(),
                    is_unfinished: true,
                }))
            }
            PendingCheck::WholeUpload => self.unchecked(
                chosen,
                "its closure needs the whole request stream, and the client has not closed that stream".into(),
            ),
            PendingCheck::EachMessage if unread > 0 => self.unchecked(
                chosen,
                format!(
                    "its closure has not read {}; await `ctrl.satisfied()`, \
                     or drop the request if it needs no more",
                    counted(unread, "message")
                ),
            ),
            PendingCheck::Nothing if !is_tapped => CallProgress::Done,
            _ if is_uploading => CallProgress::Listening,
            _ => CallProgress::Done,
        }
    }

    /// The progress of a call whose server task is still held by another thread.
    fn stuck(&self) -> CallProgress {
        let chosen = self.read(|state| state.chosen);
        let cause =
            |part: &str| format!("{part} was still running after {:?}", longest_wait(chosen));
        match chosen {
            Some(chosen) if chosen.runs_closures => self.unchecked(chosen, cause("its closure")),
            Some(chosen) => self.unchecked(chosen, cause("the thread that serves it")),
            None => CallProgress::Unfinished(Some(Failure::Unserved {
                rpc: self.target.rpc.to_string(),
                cause: cause("a matcher"),
            })),
        }
    }

    fn snapshot(&self) -> Snapshot {
        self.read(|state| Snapshot {
            chosen: state.chosen,
            pending_check: state.pending_check.clone(),
            unread: state.inbox.len(),
            is_uploading: state.is_uploading(),
            is_tapped: state.tap.is_some(),
            has_ended: state.cause().is_some(),
        })
    }

    fn unchecked(&self, Chosen { site, role, .. }: Chosen, cause: String) -> CallProgress {
        let failure = Failure::Unchecked { rpc: self.target.rpc, site, cause };
        CallProgress::Unfinished((role == Role::Expectation).then_some(failure))
    }
}

/// Before a rule is chosen, the thread that holds the task is running matchers.
fn longest_wait(chosen: Option<Chosen>) -> Duration {
    match chosen {
        Some(Chosen { runs_closures: false, .. }) => WAIT_WITH_NO_CLOSURE,
        Some(Chosen { role: Role::Stub | Role::Delegate, .. }) => WAIT_FOR_A_STUBS_CLOSURE,
        Some(_) | None => WAIT_FOR_A_CLOSURE,
    }
}
