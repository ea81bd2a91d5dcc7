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

use super::clock::check_tokio;
use super::hang::{TIME_ON_A_DEAD_CONNECTION, is_looping};
use super::outage::{Kind, Outage, Statuses, client_status};
use super::plan::{Plan, Point};
use super::storm::{ATTEMPTS, Storm};
use super::trace::{Call, End, Entry, Event, PassedPoint, Trace};
use crate::call::BY_THE_SWEEP;
use crate::engine::{lock, spawn_boxed};
use crate::hook::{Admission, Arrival, CallHook, Disruption, Hook, Server, Step};

/// How many messages in each direction of a stream are points.
pub(super) const MESSAGE_LIMIT: usize = 20;
/// How long the server is down or overloaded.
const DURATION: Duration = Duration::from_secs(30);
const DOWN_IN_REAL_TIME: Duration = Duration::from_millis(250);
/// It is long enough for a client with no pause to make a storm.
const OVERLOADED_IN_REAL_TIME: Duration = Duration::from_secs(2);

/// Why a run is not left to end by itself.
pub(super) enum Stop {
    /// With the number of attempts, unless a socket has refused them unseen.
    Storm(Outage, Option<usize>),
    /// With whether the runtime has mostly had nothing to do.
    OutOfRealTime {
        is_idle: bool,
    },
    OnADeadConnection,
    /// The test has kept the thread that must serve its sockets.
    Blocked,
    /// A client's connection is driven by another thread than the run's.
    ForeignClient,
    Unfit(String),
}

pub(super) struct Injector {
    pub plan: Plan,
    pub is_real_time: bool,
    /// The run's runtime, whose clock tells the time on any thread.
    pub runtime: Handle,
    statuses: Statuses,
    start: Instant,
    state: Mutex<State>,
    stopped: Notify,
}

#[derive(Default)]
struct State {
    trace: Trace,
    connections: usize,
    calls: HashMap<Arc<str>, usize>,
    servers: Vec<Weak<dyn Server>>,
    /// `Some` while the servers are down.
    down: Option<Storm>,
    overload: Option<Overload>,
    /// When a connection last died.
    died_at: Duration,
    /// When the runtime last woke, and how often it had slept by then.
    last_wake: (Duration, u64),
    /// How often it has slept in this instant, while its sockets were closed.
    brief_sleeps: u64,
    stop: Option<Stop>,
}

struct Overload {
    until: Duration,
    /// The RPC whose streams end before their first reply, or `None` if all calls end at their start.
    rpc: Option<Arc<str>>,
    storm: Storm,
}

impl Injector {
    pub fn new(plan: Plan, statuses: Statuses, is_real_time: bool, runtime: &Handle) -> Arc<Self> {
        let ((state, stopped), _context) = (Default::default(), runtime.enter());
        let (runtime, start) = (runtime.clone(), Instant::now());
        Arc::new(Self { plan, is_real_time, runtime, statuses, start, state, stopped })
    }

    /// Has the run end and fail, from any thread. The first cause stands.
    pub fn stop(&self, cause: Stop) {
        self.stop_with(&mut lock(&self.state), cause);
    }

    fn stop_with(&self, state: &mut State, cause: Stop) {
        state.stop.get_or_insert(cause);
        self.stopped.notify_one();
    }

    pub async fn stopped(&self) {
        self.stopped.notified().await;
    }

    /// Returns the trace, and why the run was stopped if it was. Nothing that follows is in it.
    pub fn finish(&self) -> (Trace, Option<Stop>) {
        let mut state = lock(&self.state);
        let (struck, stop) = (state.trace.struck, state.stop.take());
        (std::mem::replace(&mut state.trace, Trace { struck, ..Trace::default() }), stop)
    }

    pub fn has_struck(&self) -> bool {
        lock(&self.state).trace.struck > 0
    }

    pub fn is_down(&self) -> bool {
        lock(&self.state).down.is_some()
    }

    pub fn serves_sockets_on_the_paused_clock(&self) -> bool {
        !self.is_real_time && lock(&self.state).trace.has_sockets
    }

    /// Returns the servers that were running.
    pub fn stop_servers(&self) -> Vec<Arc<dyn Server>> {
        let mut servers =
            Vec::from_iter(lock(&self.state).servers.iter().filter_map(Weak::upgrade));
        servers.retain(|server| server.stop(BY_THE_SWEEP));
        servers
    }

    /// Hears each time that the paused runtime has run out of work, and goes on.
    pub fn woke(&self) {
        let (now, sleeps) = (self.now(), self.runtime.metrics().worker_park_count(0));
        let state = &mut *lock(&self.state);
        let (before, sleeps_before) = std::mem::replace(&mut state.last_wake, (now, sleeps));
        state.trace.ticks += usize::from(now != before);
        // No server sees what a closed socket refuses, but each refusal ends a sleep with no tick. tokio
        // takes such a sleep after each tick anyway, so only those within one instant can be counted.
        let is_refusing = state.trace.has_sockets && state.down.is_some() && now == before;
        state.brief_sleeps =
            if is_refusing { state.brief_sleeps + sleeps - sleeps_before } else { 0 };
        if state.brief_sleeps > ATTEMPTS as u64 {
            self.stop_with(state, Stop::Storm(Outage::Down, None));
        }
        if state.trace.is_on_a_dead_connection
            && now - state.died_at >= TIME_ON_A_DEAD_CONNECTION
            && is_looping(&state.trace)
        {
            self.stop_with(state, Stop::OnADeadConnection);
        }
    }

    fn now(&self) -> Duration {
        let _context = self.runtime.enter();
        self.start.elapsed()
    }

    fn add_entry(&self, state: &mut State, event: Event) {
        state.trace.entries.push(Entry { time: self.now(), event });
    }

    /// The outage that the plan has at `point`, if its turn has come.
    fn pass(self: &Arc<Self>, state: &mut State, passed: PassedPoint) -> Option<Kind> {
        let Some(next) = self.plan.0.get(state.trace.struck) else {
            state.trace.points.push(passed);
            return None;
        };
        if next.point != passed.point {
            return None;
        }
        state.trace.struck += 1;
        match (next.kind, passed.point) {
            (Kind::Outage(Outage::Down), _) => {
                state.down = Some(Storm::default());
                // In a task, since a server may be holding its lock. That of a socket in real time
                // runs on the server's thread, so it also works beside a test that blocks.
                spawn_boxed(Box::pin(self.clone().keep_servers_down()));
            }
            (Kind::Outage(Outage::Overloaded), Point::Call { rpc, step, .. }) => {
                let duration = if self.is_real_time { OVERLOADED_IN_REAL_TIME } else { DURATION };
                let (until, rpc) = (self.now() + duration, (step != Step::Start).then_some(rpc));
                state.overload = Some(Overload { until, rpc, storm: Storm::default() });
            }
            (Kind::Outage(Outage::DeadConnection), _) => {
                (state.trace.is_on_a_dead_connection, state.died_at) = (true, self.now());
            }
            _ => {}
        }
        Some(next.kind)
    }

    async fn keep_servers_down(self: Arc<Self>) {
        let servers = self.stop_servers();
        tokio::time::sleep(if self.is_real_time { DOWN_IN_REAL_TIME } else { DURATION }).await;
        lock(&self.state).down = None;
        if let Err(error) = servers.iter().try_for_each(|server| server.start()) {
            self.stop(Stop::Unfit(format!("the server could not start again: {error}")));
        }
    }

    fn refuse(&self, state: &mut State, arrival: Arrival) -> Admission {
        match state.trace.entries.last_mut() {
            _ if arrival == Arrival::OnASocket => {}
            Some(Entry { event: Event::Refused(count), .. }) => *count += 1,
            _ => self.add_entry(state, Event::Refused(1)),
        }
        if let Some(storm) = &mut state.down
            && storm.attempt(self.now())
        {
            let cause = Stop::Storm(Outage::Down, Some(storm.attempts));
            self.stop_with(state, cause);
        }
        Admission::Refuse
    }

    /// Whether an overload ends this call at `step`. `None` if the call is not one that it hits.
    fn meet_overload(&self, state: &mut State, rpc: &str, step: Step) -> Option<bool> {
        let Overload { until, rpc: only, storm } = state.overload.as_mut()?;
        let now = self.now();
        if now >= *until || only.as_deref().is_some_and(|only| only != rpc) {
            return None;
        }
        let is_hit = step == if only.is_some() { Step::Reply(1) } else { Step::Start };
        if is_hit && storm.attempt(now) {
            let cause = Stop::Storm(Outage::Overloaded, Some(storm.attempts));
            self.stop_with(state, cause);
        }
        Some(is_hit)
    }
}

impl Hook for Injector {
    fn server(&self, server: Weak<dyn Server>) {
        lock(&self.state).servers.push(server);
    }

    fn listen(&self) -> io::Result<Option<Handle>> {
        lock(&self.state).trace.has_sockets = true;
        if self.is_real_time {
            return Ok(None);
        }
        check_tokio()
            .inspect_err(|cause| self.stop(Stop::Unfit(cause.clone())))
            .map_err(io::Error::other)?;
        Ok(Some(self.runtime.clone()))
    }

    fn connect(self: Arc<Self>, arrival: Arrival) -> Admission {
        let state = &mut *lock(&self.state);
        state.trace.arrivals += 1;
        state.trace.is_on_a_dead_connection = false;
        if state.down.is_some() || arrival == Arrival::AtAStoppedServer {
            return self.refuse(state, arrival);
        }
        state.connections += 1;
        let point = Point::Connection(state.connections);
        let passed = PassedPoint { point, has_headers: false, entry: None };
        let Some(Kind::Outage(outage)) = self.pass(state, passed) else { return Admission::Accept };
        self.add_entry(state, Event::Connection(outage, arrival));
        match outage {
            Outage::Down => self.refuse(state, arrival),
            _ => Admission::GoAway(BY_THE_SWEEP.into()),
        }
    }

    fn acknowledged_late(&self) {
        // A client on this runtime answers before the paused clock can move.
        if !self.is_real_time {
            self.stop(Stop::ForeignClient);
        }
    }

    fn pinged(&self, is_dead: bool) {
        let trace = &mut lock(&self.state).trace;
        trace.arrivals += 1;
        trace.is_on_a_dead_connection &= !is_dead;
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
            is_open: true,
        };
        state.trace.arrivals += 1;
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
    /// `None` once the trace has been taken.
    fn call(&mut self, entry: usize) -> Option<&mut Call> {
        match &mut self.trace.entries.get_mut(entry)?.event {
            Event::Call(call) => Some(call),
            _ => None,
        }
    }
}

impl CallHook for CallInjector {
    fn before(&self, step: Step) -> Option<Disruption> {
        let (injector, state) = (&self.injector, &mut *lock(&self.injector.state));
        let Call { rpc, number, has_headers, .. } = state.call(self.entry)?;
        let (rpc, number, has_headers) = (rpc.clone(), *number, *has_headers);
        let overload = injector.meet_overload(state, &rpc, step);
        let point = Point::Call { rpc, number, step };
        let is_past_the_limit = matches!(step, Step::Request(n) | Step::Reply(n) if n > MESSAGE_LIMIT)
            && injector.plan.0.iter().all(|injection| injection.point != point);
        let kind = match overload {
            Some(true) => {
                state.call(self.entry)?.end = Some(End::Status(Code::Unavailable));
                return Some(
                    injector.statuses.disruption(Kind::Outage(Outage::Overloaded), has_headers),
                );
            }
            // Each retry that an overload turns away is like the last, so none has points of its own.
            Some(false) => None,
            None if is_past_the_limit => {
                state.trace.untried_messages += 1;
                None
            }
            None => {
                injector.pass(state, PassedPoint { point, has_headers, entry: Some(self.entry) })
            }
        };
        let call = state.call(self.entry)?;
        match (kind, step) {
            (Some(kind), _) => {
                let disruption = injector.statuses.disruption(kind, has_headers);
                call.end = Some(End::Outage(kind, step, client_status(&disruption, has_headers)));
                return Some(disruption);
            }
            (None, Step::Request(number)) => call.requests = number,
            (None, Step::Headers) => call.has_headers = true,
            (None, Step::Reply(number)) => call.replies = number,
            (None, Step::Start | Step::Status) => {}
        }
        None
    }

    fn ended(&self, code: Code) {
        if let Some(call) = lock(&self.injector.state).call(self.entry) {
            call.end = Some(End::Status(code));
        }
    }
}

impl Drop for CallInjector {
    fn drop(&mut self) {
        if let Some(call) = lock(&self.injector.state).call(self.entry) {
            call.is_open = false;
        }
    }
}
