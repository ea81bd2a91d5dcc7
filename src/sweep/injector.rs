//! The hook of one run. It counts connections and calls, and makes each outage of the plan happen
//! when the run comes to its point.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::Instant;
use tonic::Code;

use super::outage::Outage;
use super::plan::{Plan, Point};
use super::trace::{Call, End, Entry, Event, PassedPoint, Trace};
use crate::call::BY_THE_SWEEP;
use crate::engine::{lock, spawn_boxed};
use crate::route::hook::{Admission, CallHook, Disruption, Hook, Server, Step};

/// How many messages in each direction of a stream are points.
pub(super) const MESSAGE_LIMIT: usize = 20;
/// How many attempts to connect while the server is down are a storm.
const STORM: usize = 1_000;
const DOWN_TIME: Duration = Duration::from_secs(30);
const DOWN_TIME_IN_REAL_TIME: Duration = Duration::from_millis(250);

const SOCKET_ON_A_PAUSED_CLOCK: &str = "the test opens a socket, and the sweep's paused clock would jump \
    ahead of it; call `real_time()` on the sweep, or use `channel()`";

pub(super) struct Injector {
    pub plan: Plan,
    is_real_time: bool,
    start: Instant,
    /// The run's runtime, whose clock tells the time on any thread.
    runtime: Handle,
    state: Mutex<State>,
    aborted: Notify,
}

#[derive(Default)]
struct State {
    trace: Trace,
    has_finished: bool,
    connections: usize,
    calls: HashMap<Arc<str>, usize>,
    servers: Vec<Weak<dyn Server>>,
    /// While the servers are down, how often a client has tried to connect.
    refusals: Option<usize>,
    abort: Option<String>,
}

impl Injector {
    /// Needs the context of the run's runtime.
    pub fn new(plan: Plan, is_real_time: bool) -> Arc<Self> {
        let (state, aborted) = Default::default();
        Arc::new(Self {
            plan,
            is_real_time,
            start: Instant::now(),
            runtime: Handle::current(),
            state,
            aborted,
        })
    }

    /// Has the run end and fail, from any thread. The first cause stands.
    pub fn abort(&self, cause: String) {
        lock(&self.state).abort.get_or_insert(cause);
        self.aborted.notify_one();
    }

    pub async fn aborted(&self) {
        self.aborted.notified().await;
    }

    /// Stops taking part. Returns the trace, and why the run was aborted if it was.
    pub fn finish(&self) -> (Trace, Option<String>) {
        let mut state = lock(&self.state);
        state.has_finished = true;
        (std::mem::take(&mut state.trace), state.abort.take())
    }

    fn add_entry(&self, state: &mut State, event: Event) {
        let _context = self.runtime.enter();
        state.trace.entries.push(Entry { time: self.start.elapsed(), event });
    }

    /// The outage that the plan has at `point`, if its turn has come.
    fn pass(
        self: &Arc<Self>,
        state: &mut State,
        point: Point,
        has_headers: bool,
    ) -> Option<Outage> {
        let Some(next) = self.plan.0.get(state.trace.struck) else {
            state.trace.points.push(PassedPoint { point, has_headers });
            return None;
        };
        if next.point != point {
            return None;
        }
        state.trace.struck += 1;
        if next.outage == Outage::Down {
            state.refusals = Some(0);
            // In a task, since a server may be holding its lock. That of a socket runs on the server's
            // thread, so it also works beside a test that blocks.
            spawn_boxed(Box::pin(self.clone().take_servers_down()));
        }
        Some(next.outage)
    }

    async fn take_servers_down(self: Arc<Self>) {
        let mut servers =
            Vec::from_iter(lock(&self.state).servers.iter().filter_map(Weak::upgrade));
        servers.retain(|server| server.stop(BY_THE_SWEEP));
        tokio::time::sleep(if self.is_real_time { DOWN_TIME_IN_REAL_TIME } else { DOWN_TIME })
            .await;
        lock(&self.state).refusals = None;
        if let Err(error) = servers.iter().try_for_each(|server| server.start()) {
            self.abort(format!("the server could not start again: {error}"));
        }
    }

    fn refuse(&self, state: &mut State, refusals: usize) {
        state.refusals = Some(refusals);
        match state.trace.entries.last_mut() {
            Some(Entry { event: Event::Refused(count), .. }) => *count += 1,
            _ => self.add_entry(state, Event::Refused(1)),
        }
        if refusals == STORM {
            state.abort.get_or_insert(format!(
                "a retry storm: the client tried {STORM} times while the server was down; \
                 wait between attempts, and longer each time"
            ));
            self.aborted.notify_one();
        }
    }
}

impl Hook for Injector {
    fn server(&self, server: Weak<dyn Server>) {
        lock(&self.state).servers.push(server);
    }

    fn listen(&self) -> io::Result<()> {
        if self.is_real_time {
            return Ok(());
        }
        self.abort(SOCKET_ON_A_PAUSED_CLOCK.to_owned());
        Err(io::Error::other(SOCKET_ON_A_PAUSED_CLOCK))
    }

    fn connect(self: Arc<Self>) -> Admission {
        let state = &mut *lock(&self.state);
        if let Some(refusals) = state.refusals {
            self.refuse(state, refusals + 1);
            return Admission::Refuse;
        }
        state.connections += 1;
        let point = Point::Connection(state.connections);
        let Some(outage) = self.pass(state, point, false) else { return Admission::Accept };
        self.add_entry(state, Event::Connection(outage));
        if outage != Outage::Down {
            return Admission::GoAway(BY_THE_SWEEP.into());
        }
        self.refuse(state, 1);
        Admission::Refuse
    }

    fn call(self: Arc<Self>, path: &str, streams_replies: Option<bool>) -> Arc<dyn CallHook> {
        let (mut state, rpc) = (lock(&self.state), Arc::<str>::from(path.trim_start_matches('/')));
        let number = *state.calls.entry(rpc.clone()).and_modify(|calls| *calls += 1).or_insert(1);
        let call = Call {
            rpc,
            number,
            streams_replies,
            requests: 0,
            has_headers: false,
            replies: 0,
            end: None,
        };
        self.add_entry(&mut state, Event::Call(call));
        let entry = state.trace.entries.len() - 1;
        drop(state);
        Arc::new(CallInjector { injector: self, entry })
    }
}

struct CallInjector {
    injector: Arc<Injector>,
    /// The call's place in the trace.
    entry: usize,
}

impl State {
    fn call(&mut self, entry: usize) -> Option<&mut Call> {
        match &mut self.trace.entries.get_mut(entry).filter(|_| !self.has_finished)?.event {
            Event::Call(call) => Some(call),
            _ => None,
        }
    }
}

impl CallHook for CallInjector {
    fn before(&self, step: Step) -> Option<Disruption> {
        let state = &mut *lock(&self.injector.state);
        let call = state.call(self.entry)?;
        let (point, has_headers) =
            (Point::Call { rpc: call.rpc.clone(), number: call.number, step }, call.has_headers);
        let is_past_the_limit =
            matches!(step, Step::Request(n) | Step::Reply(n) if n > MESSAGE_LIMIT);
        let is_planned = self.injector.plan.0.iter().any(|injection| injection.point == point);
        let outage = if is_past_the_limit && !is_planned {
            state.trace.untried_messages += 1;
            None
        } else {
            self.injector.pass(state, point, has_headers)
        };
        let call = state.call(self.entry)?;
        match (outage, step) {
            (Some(outage), _) => call.end = Some(End::Outage(outage, step)),
            (None, Step::Request(number)) => call.requests = number,
            (None, Step::Headers) => call.has_headers = true,
            (None, Step::Reply(number)) => call.replies = number,
            (None, Step::Start | Step::Status) => {}
        }
        Some(outage?.disruption(has_headers))
    }

    fn ended(&self, code: Code) {
        if let Some(call) = lock(&self.injector.state).call(self.entry) {
            call.end = Some(End::Status(code));
        }
    }
}
