//! What a controller shares with its mocks: setting up, recording failures, waiting and ending.

use std::any::Any;
use std::collections::BTreeMap;
use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::Poll;

use tokio::sync::Notify;

use super::history::History;
use super::state::{Method, MethodId, Node, NodeId, Role, RpcName, Stage, State};
use super::{Count, Failure, Refusal, Rule, Sequence, Site, lock};

#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub history: usize,
    pub failures: usize,
    pub upload: usize,
    pub request_size: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { history: 10_000, failures: 20, upload: 100_000, request_size: 256 << 20 }
    }
}

/// All that a builder has gathered, to go live in one step.
pub(crate) struct Plan {
    pub role: Role,
    pub allowed: Count,
    pub after: Vec<NodeId>,
    pub sequences: Vec<Sequence>,
    pub rule: Arc<dyn Rule>,
}

#[derive(Default)]
pub(crate) struct Core {
    state: Mutex<State>,
    changed: Notify,
    ended: Notify,
}

impl Core {
    #[inline]
    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Releases the lock after a change that `satisfied` or `failed` may be waiting for.
    #[inline]
    pub(super) fn publish(&self, mut state: MutexGuard<'_, State>) {
        let is_watched = mem::take(&mut state.is_watched);
        drop(state);
        if is_watched {
            self.changed.notify_waiters();
        }
    }

    pub fn limits(&self) -> Limits {
        self.lock().limits
    }

    pub fn has_ended(&self) -> bool {
        self.lock().has_ended
    }

    /// Adds the RPCs of a mock under consecutive ids, and keeps what `mock` makes of the first.
    pub fn add_mock<M: Any + Send + Sync>(
        &self,
        rpcs: impl Iterator<Item = RpcName>,
        mock: impl FnOnce(MethodId) -> M,
    ) -> Arc<M> {
        let mut state = self.lock();
        let mock = Arc::new(mock(state.methods.len()));
        let method =
            |name| Method { name, candidates: BTreeMap::new(), history: History::default() };
        state.methods.extend(rpcs.map(method));
        state.mocks.push(mock.clone());
        mock
    }

    pub fn mocks<M: Any + Send + Sync>(&self) -> Vec<Arc<M>> {
        self.lock().mocks.iter().filter_map(|mock| mock.clone().downcast().ok()).collect()
    }

    /// Reserves a node, which no call can see until [`activate`](Self::activate).
    pub fn draft(&self, method: MethodId, site: Site) -> Result<NodeId, String> {
        let mut state = self.lock();
        if state.has_ended {
            return Err(too_late(state.methods[method].name));
        }
        state.unmet += 1;
        let phase = state.phase;
        state.nodes.push(Node {
            phase,
            method,
            site,
            role: Role::Expectation,
            stage: Stage::Draft,
            allowed: Count::ANY,
            calls: 0,
            after: Vec::new(),
            rule: None,
        });
        Ok(state.nodes.len() - 1)
    }

    pub fn activate(&self, id: NodeId, plan: Plan) -> Result<(), String> {
        let Plan { role, allowed, mut after, sequences, rule } = plan;
        let mut state = self.lock();
        if state.has_ended {
            return Err(too_late(state.rpc_of(id)));
        }
        after.extend(sequences.iter().filter_map(|sequence| sequence.append(id)));
        after.retain(|earlier| *earlier != id);
        let node = &mut state.nodes[id];
        *node = Node { role, stage: Stage::Live, allowed, after, rule: Some(rule), ..*node };
        state.unmet -= usize::from(allowed.min == 0);
        state.offer(id);
        self.publish(state);
        Ok(())
    }

    /// Gives up a draft. That is a failure, unless a panic has already said what went wrong.
    pub fn abandon(&self, id: NodeId) {
        let mut state = self.lock();
        if state.nodes[id].stage == Stage::Draft {
            state.clear(id);
            if !std::thread::panicking() {
                let failure =
                    Failure::NoReply { rpc: state.rpc_of(id), site: state.nodes[id].site };
                state.record(failure);
            }
            self.publish(state);
        }
    }

    pub fn calls(&self, id: NodeId) -> usize {
        self.lock().nodes[id].calls
    }

    /// Records `failure`, and returns what to tell the caller.
    pub fn fail(&self, failure: Failure) -> Refusal {
        let refusal = failure.refusal();
        let mut state = self.lock();
        state.record(failure);
        self.publish(state);
        refusal
    }

    pub(super) async fn wait_until(&self, holds: impl Fn(&State) -> bool) {
        loop {
            let changed = self.changed.notified();
            {
                let mut state = self.lock();
                if holds(&state) {
                    return;
                }
                state.is_watched = true;
            }
            changed.await;
        }
    }

    pub async fn failed(&self) {
        self.wait_until(|state| !state.failures.is_empty()).await;
    }

    pub async fn ended(&self) {
        let ended = self.ended.notified();
        if !self.has_ended() {
            ended.await;
        }
    }

    /// The result of `work`, unless the controller ends first.
    pub async fn until_ended<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        either(async { Some(work.await) }, async {
            self.ended().await;
            None
        })
        .await
    }

    /// Stops the tasks and frees the rules, which may hold mocks, which hold `self`.
    pub(super) fn release(&self) {
        let mut state = self.lock();
        let rules: Vec<_> = (0..state.nodes.len()).filter_map(|id| state.clear(id)).collect();
        drop(state);
        self.ended.notify_waiters();
        drop(rules);
    }
}

/// The result of whichever finishes first. `first` wins a tie.
pub(crate) async fn either<T>(
    first: impl Future<Output = T>,
    second: impl Future<Output = T>,
) -> T {
    let (mut first, mut second) = (pin!(first), pin!(second));
    poll_fn(|cx| match first.as_mut().poll(cx) {
        Poll::Pending => second.as_mut().poll(cx),
        ready => ready,
    })
    .await
}

fn too_late(rpc: RpcName) -> String {
    format!(
        "{rpc} was set up after its controller ended, so nothing would verify it; \
         keep the controller in a variable until the end of the test"
    )
}
