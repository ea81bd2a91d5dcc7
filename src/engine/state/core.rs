//! What a controller shares with its mocks: their calls, their history and their failures.

use std::any::Any;
use std::collections::BTreeSet;
use std::mem;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};

use protomock_match::__private::{Entered, SecretNames};
use tokio::sync::Notify;
use tonic::Code;

use super::candidates::Candidates;
use super::history::{History, Record};
use super::limits::Limits;
use super::locked::{Method, Moment, State};
use crate::engine::alarm::Alarm;
use crate::engine::guard::lock;
use crate::engine::open_call::ActiveCall;
use crate::engine::reporting::failure::{Failure, Rejection};
use crate::engine::rule::{Call, MethodId, NodeId, RpcName, SetUpName, Site};
use crate::engine::supervisor::Supervisor;

/// How many different causes of failed connections a report shows.
#[cfg(feature = "transport")]
const SHOWN_CONNECTION_FAILURES: usize = 3;

pub(crate) struct Core {
    pub(in crate::engine) this: Weak<Self>,
    /// Where its controller was made.
    pub(in crate::engine) site: Site,
    state: Mutex<State>,
    pub(in crate::engine) alarms: Mutex<Alarms>,
    pub(in crate::engine) changed: Notify,
    /// Whether a request may be passed on to a service, which needs its bytes to be kept.
    pub may_relay: AtomicBool,
    pub(in crate::engine) supervisor: Option<Arc<dyn Supervisor>>,
    pub secret_names: OnceLock<SecretNames>,
}

/// The alarms of one controller.
#[derive(Default)]
pub(in crate::engine) struct Alarms {
    /// Applies the time limit, or with no limit notices a silence.
    pub waiting: Option<Alarm>,
    pub first_failure: Option<Alarm>,
}

/// A call that has been admitted.
#[derive(Clone, Copy)]
pub(crate) struct CallId {
    pub(in crate::engine) method: MethodId,
    /// Its place in the history, if there was room.
    pub(in crate::engine) record: Option<usize>,
    number: usize,
}

impl Core {
    pub(in crate::engine) fn new(site: Site, supervisor: Option<Arc<dyn Supervisor>>) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            this: this.clone(),
            site,
            state: Mutex::default(),
            alarms: Mutex::default(),
            changed: Notify::new(),
            may_relay: AtomicBool::new(false),
            supervisor,
            secret_names: OnceLock::new(),
        })
    }

    pub(in crate::engine) fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Releases the lock after a change that a task may be waiting for.
    pub(in crate::engine) fn publish(&self, mut state: MutexGuard<'_, State>) {
        state.events += 1;
        let is_watched = mem::take(&mut state.is_watched);
        let is_first_failure = !state.has_failed && !state.failures.is_empty() && !state.has_ended;
        state.has_failed |= is_first_failure;
        drop(state);
        if is_watched {
            self.changed.notify_waiters();
        }
        // A supervisor ends the test at its first failure.
        if is_first_failure && self.supervisor.is_none() {
            self.print_first_failure_later();
        }
    }

    /// Wakes those who wait for the controller, since an open call may have finished a check.
    pub fn note_progress(&self) {
        self.publish(self.lock());
    }

    pub fn limits(&self) -> Limits {
        self.lock().limits
    }

    /// Adds the RPCs of a mock under consecutive ids, and keeps what `mock` makes of the first.
    pub fn add_mock<M: Any + Send + Sync>(
        &self,
        site: Site,
        rpcs: impl Iterator<Item = RpcName>,
        set_up: SetUpName,
        mock: impl FnOnce(MethodId) -> M,
    ) -> Arc<M> {
        let mut state = self.lock();
        let first_id = state.methods.len();
        let mock = Arc::new(mock(first_id));
        let method = |name| Method {
            name,
            site,
            set_up,
            candidates: Candidates::default(),
            finished: BTreeSet::new(),
            history: History::default(),
        };
        state.methods.extend(rpcs.map(method));
        for method in first_id..state.methods.len() {
            state.add_default_delegate(method);
        }
        state.mocks.push(mock.clone());
        mock
    }

    pub fn mocks<M: Any + Send + Sync>(&self) -> Vec<Arc<M>> {
        self.lock().mocks.iter().filter_map(|mock| mock.clone().downcast().ok()).collect()
    }

    /// Has `action` run once, if that moment comes. Returns false if the controller has ended.
    pub fn at(
        &self,
        moment: Moment,
        action: impl FnOnce() -> Option<Failure> + Send + 'static,
    ) -> bool {
        let mut state = self.lock();
        let is_in_time = !state.is_closed();
        if is_in_time {
            state.actions.push((moment, Box::new(action)));
        }
        is_in_time
    }

    /// Runs the actions that wait for `moment`, and returns what they find.
    pub(in crate::engine) fn reach(&self, moment: Moment) -> Vec<Failure> {
        let due = Vec::from_iter(self.lock().actions.extract_if(.., |(own, _)| *own == moment));
        due.into_iter().filter_map(|(_, action)| action()).collect()
    }

    /// Drops the actions whose moment has not come, since they may hold `self`.
    pub fn release(&self) {
        let _dropped_unlocked = mem::take(&mut self.lock().actions);
    }

    pub(in crate::engine) fn calls(&self, id: NodeId) -> usize {
        self.lock().nodes[id].calls
    }

    /// Records `failure`, and returns the message for the caller.
    pub fn fail(&self, failure: Failure) -> Rejection {
        let rejection = failure.rejection();
        let mut state = self.lock();
        state.record(failure);
        self.publish(state);
        rejection
    }

    /// Adds `call` to the history, and counts it as open until it is [dismissed](Self::dismiss).
    /// Returns `None` if it is [too late](Self::too_late).
    pub fn admit<C: Call>(
        &self,
        method: MethodId,
        call: &Arc<C>,
        size: usize,
        authority: Option<&str>,
        shared: Arc<dyn ActiveCall>,
    ) -> Option<CallId> {
        let mut state = self.lock();
        if state.has_ended {
            drop(state);
            self.note_late_call();
            state = self.lock();
        }
        state.calls_begun += 1;
        let number = state.calls_begun;
        let has_room = state.admit_to_history(method, size);
        let is_closed = state.is_closed();
        let history = &mut state.methods[method].history;
        let record = has_room.then(|| history.add(call.clone(), number, authority));
        if is_closed {
            if let Some(record) = history.record(record) {
                record.code = Some(Code::Internal);
            }
            return None;
        }
        state.active_calls.insert(number, shared);
        Some(CallId { method, record, number })
    }

    pub fn too_late(&self, rpc: RpcName) -> Rejection {
        let is_out_of_time = self.lock().is_out_of_time;
        let cause =
            if is_out_of_time { "the time limit has passed" } else { "its controller has ended" };
        Rejection::too_late(rpc, cause)
    }

    pub fn allows_unserved(&self, service_or_rpc: &str) -> bool {
        self.lock().unserved.iter().any(|allowed| allowed == service_or_rpc)
    }

    /// Keeps why a connection failed, for the report of a missing call. It is no failure by itself.
    #[cfg(feature = "transport")]
    pub fn note_failed_connection(&self, cause: String) {
        let causes = &mut self.lock().failed_connections;
        if causes.len() < SHOWN_CONNECTION_FAILURES && !causes.contains(&cause) {
            causes.push(cause);
        }
    }

    /// Hides the controller's own secrets in all that this thread prints, until the result is dropped.
    pub fn hide_secrets(&self) -> Option<Entered> {
        SecretNames::enter(self.secret_names.get())
    }

    /// Raises the limit of failures to at least this.
    pub fn keep_failures(&self, failures: usize) {
        let limits = &mut self.lock().limits;
        limits.failures = limits.failures.max(failures);
    }

    /// Notes that a call's server task has finished, and that the call has ended with `code`.
    pub fn dismiss(&self, call_id: CallId, code: Option<Code>) {
        let mut state = self.lock();
        if let Some(record) = state.record_of(call_id) {
            record.code = code;
        }
        let _dropped_unlocked = state.active_calls.remove(&call_id.number);
        self.publish(state);
    }

    /// Whether the history has room for one more streamed message.
    pub fn admit_message(&self, method: MethodId, size: usize) -> bool {
        self.lock().admit_to_history(method, size)
    }

    /// Puts the whole of a call in the place of its beginning, if the history had room for all of it.
    pub fn complete_record(&self, call_id: CallId, call: Arc<dyn Call>) {
        let history = &mut self.lock().methods[call_id.method].history;
        if let Some(record) = history.record(call_id.record.filter(|_| history.cut.is_none())) {
            record.call = call;
        }
    }

    /// Fails if the history has reached a limit, and so lacks calls or messages.
    pub fn check_history(&self, method: MethodId) -> Result<(), String> {
        let state = self.lock();
        let Method { name, history, .. } = &state.methods[method];
        match &history.cut {
            Some(limit) => Err(format!("the history of {name} was cut at {limit}")),
            None => Ok(()),
        }
    }
}

impl State {
    /// Returns `None` if the history had no room for the call, or has forgotten it.
    pub fn record_of(&mut self, call_id: CallId) -> Option<&mut Record> {
        self.methods[call_id.method].history.record(call_id.record)
    }
}
