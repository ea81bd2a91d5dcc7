//! Takes part in one run: it counts connections and calls, and makes each outage of the plan happen
//! when the run comes to its point.
//!
//! `connections` and `calls` are the hooks that the servers ask. An outage that lasts becomes `ongoing`,
//! and `storm` watches the attempts that it turns away.

mod calls;
mod connections;
mod ongoing;
mod storm;

use std::collections::HashMap;
use std::mem;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use tokio::runtime::Handle;
use tokio::time::{Instant, sleep_until};

pub(super) use self::calls::MESSAGE_LIMIT;
use self::ongoing::{Ongoing, Onset, ServerIndex};
pub(super) use self::storm::WINDOW;
use self::storm::{ATTEMPTS_PER_CALLER, Census, Count};
use super::kind::{Kind, Statuses};
use super::plan::Plan;
use super::rulings::{Baseline, rule};
use super::spec::{CAUSE, Lasting};
use super::trace::{Entry, Event, PassedPoint, Trace};
use crate::call::BoxFuture;
use crate::engine::{Alarm, Incident, Judge, Output, Ruling, lock};
use crate::hook::Server;
use crate::run::{Clock, Ending, Participant, Supervision};

/// A client that retries a closed unix socket never lets the runtime park, so real time raises the
/// suspicion of a storm too.
const SUSPICIOUS_REAL_TIME: Duration = Duration::from_secs(2);
/// How long a census lasts on the real clock. On the paused one it lasts as long as a storm's window.
const REAL_CENSUS: Duration = Duration::from_secs(1);

/// What earlier runs of the same plan have shown.
#[derive(Clone, Copy)]
pub(super) struct Knowledge {
    pub callers: usize,
    pub sockets: Sockets,
}

/// How the sockets of a server that is down behave.
///
/// A closed socket gives a client the real error, but nobody can count what it refuses. So a guess may
/// start a second run, which counts, and only that can find a storm.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Sockets {
    /// They are closed, and a runtime that is busy meanwhile ends the run.
    ClosedAndWatched,
    /// They stay open, and each connection is counted and reset.
    Counting,
    Closed,
}

/// Why a run was ended without a result, so that it is made again.
#[derive(Clone, Copy)]
pub(super) enum Rerun {
    WithCallers(usize),
    ToCountConnections,
}

pub(super) struct Injector {
    plan: Plan,
    statuses: Statuses,
    baseline: Option<Arc<Baseline>>,
    knowledge: Knowledge,
    supervision: Weak<Supervision>,
    runtime: Handle,
    clock: Clock,
    start: Instant,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    phase: Phase,
    trace: Trace,
    servers: Vec<Weak<dyn Server>>,
    has_sockets: bool,
    connections: usize,
    calls: HashMap<Arc<str>, usize>,
    ongoing: Vec<Ongoing>,
    parks_with_closed_sockets: usize,
    rerun: Option<Rerun>,
    alarms: Vec<Alarm>,
}

/// The trace changes only in the first phase.
#[derive(Default)]
enum Phase {
    #[default]
    Injecting,
    Census(Census),
    Over,
}

impl State {
    fn is_injecting(&self) -> bool {
        matches!(self.phase, Phase::Injecting)
    }

    fn ongoing(&self, now: Duration) -> impl Iterator<Item = &Ongoing> {
        self.ongoing.iter().filter(move |outage| !outage.is_over(now))
    }

    fn add_entry(&mut self, time: Duration, event: Event) {
        self.trace.entries.push(Entry { time, event });
    }

    /// Whether this server is a replica, and another could take its place.
    fn has_another_replica(&self, server: ServerIndex, now: Duration) -> bool {
        let is_a_replica = |index: ServerIndex| {
            self.servers[index].upgrade().is_some_and(|server| server.is_running_replica())
                && !self.ongoing(now).any(|outage| outage.stops(index))
        };
        is_a_replica(server)
            && (0..self.servers.len()).any(|other| other != server && is_a_replica(other))
    }
}

impl Injector {
    pub fn new(
        plan: Plan,
        statuses: Statuses,
        baseline: Option<Arc<Baseline>>,
        knowledge: Knowledge,
        supervision: &Arc<Supervision>,
    ) -> Arc<Self> {
        Arc::new(Self {
            plan,
            statuses,
            baseline,
            knowledge,
            supervision: Arc::downgrade(supervision),
            runtime: supervision.runtime.clone(),
            clock: supervision.clock,
            start: supervision.start,
            state: Mutex::default(),
        })
    }

    /// Takes the facts of the run, which is over.
    pub fn take_trace(&self) -> (Trace, Option<Rerun>) {
        let mut state = lock(&self.state);
        let facts = (mem::take(&mut state.trace), state.rerun);
        let _alarms_dropped_unlocked = mem::take(&mut state.alarms);
        drop(state);
        facts
    }

    fn now(&self) -> Duration {
        let _context = self.runtime.enter();
        self.start.elapsed()
    }

    /// Notes that the run has come to a point. Returns the plan's next outage if it strikes there.
    fn pass(
        self: &Arc<Self>,
        state: &mut State,
        passed: PassedPoint,
        server: ServerIndex,
    ) -> Option<Kind> {
        let Some(next) = self.plan.0.get(state.trace.struck) else {
            state.trace.points.push(passed);
            return None;
        };
        if next.point != passed.point {
            return None;
        }
        let time = self.now();
        state.trace.struck += 1;
        state.trace.last_strike = Some(time);
        if let Some(lasting) = next.kind.spec().lasting {
            self.begin(state, next.kind, lasting, &Onset { point: &passed.point, server, time });
        }
        if self.knowledge.sockets == Sockets::Counting && state.trace.struck == self.plan.0.len() {
            // This run only counts, and has done so once the last outage has had a whole window.
            self.after(state, WINDOW, |injector| injector.interrupt());
        }
        Some(next.kind)
    }

    fn begin(self: &Arc<Self>, state: &mut State, kind: Kind, lasting: Lasting, onset: &Onset<'_>) {
        let length = lasting.length.on(self.clock);
        let outage = Ongoing::new(kind, lasting.reach, length, onset);
        if outage.refuses_any_connection() {
            let servers = state.servers.iter().enumerate();
            let stopped = servers.filter(|(index, _)| outage.stops(*index));
            let stopped = Vec::from_iter(stopped.map(|(_, server)| server.clone()));
            // This needs a task, since a server may be holding its lock.
            self.spawn(Box::pin(async move {
                for server in stopped.iter().filter_map(Weak::upgrade) {
                    server.update_sockets();
                    server.go_down(CAUSE);
                }
            }));
            if let Some(length) = length {
                self.after(state, length, |injector| injector.update_sockets());
            }
            if self.watches_closed_sockets() {
                self.after_real_time(state, SUSPICIOUS_REAL_TIME, |injector| {
                    injector.suspect_a_storm(&mut lock(&injector.state));
                });
            }
        }
        state.ongoing.push(outage);
    }

    /// Spawns on the runtime that is serving, which in real time works beside a test that blocks.
    fn spawn(&self, task: BoxFuture<()>) {
        match Handle::try_current() {
            Ok(serving) if self.clock == Clock::Real => serving.spawn(task),
            _ => self.runtime.spawn(task),
        };
    }

    /// Runs `action` after this much time on the run's clock, with no lock held.
    fn after(self: &Arc<Self>, state: &mut State, delay: Duration, action: fn(&Self)) {
        if self.clock == Clock::Real {
            return self.after_real_time(state, delay, action);
        }
        let deadline = self.start + self.now() + delay;
        let injector = self.clone();
        self.spawn(Box::pin(async move {
            sleep_until(deadline).await;
            action(&injector);
        }));
    }

    fn after_real_time(self: &Arc<Self>, state: &mut State, delay: Duration, action: fn(&Self)) {
        let injector = Arc::downgrade(self);
        state.alarms.push(Alarm::after(delay, move || {
            action(&*injector.upgrade()?);
            None
        }));
    }

    fn servers(&self) -> Vec<Arc<dyn Server>> {
        lock(&self.state).servers.iter().filter_map(Weak::upgrade).collect()
    }

    fn update_sockets(&self) {
        for server in self.servers() {
            server.update_sockets();
        }
    }

    fn interrupt(&self) {
        if let Some(supervision) = self.supervision.upgrade() {
            supervision.stop(Ending::Interrupted);
        }
    }

    /// Counts an attempt that the outage at `index` has turned away, and takes a census if they are many.
    fn count_attempt(self: &Arc<Self>, state: &mut State, index: usize, now: Duration) {
        state.trace.last_failed_attempt = Some(now);
        let callers = self.knowledge.callers;
        if state.ongoing[index].count_attempt(now) <= callers * ATTEMPTS_PER_CALLER {
            return;
        }
        state.phase = Phase::Census(Census::new(state.ongoing[index].kind, callers, now));
        state.ongoing.clear();
        if let Some(supervision) = self.supervision.upgrade() {
            supervision.decide(Ending::Interrupted);
        }
        self.after(state, Duration::ZERO, |injector| injector.update_sockets());
        let length = if self.clock == Clock::Paused { WINDOW } else { REAL_CENSUS };
        self.after(state, length, |injector| {
            injector.stop_recording();
            injector.interrupt();
        });
    }

    /// Windows tries a refused connection again for about two real seconds, for which no outage waits.
    /// So sockets are never closed there.
    fn closes_sockets(&self) -> bool {
        !cfg!(windows) && self.knowledge.sockets != Sockets::Counting
    }

    fn watches_closed_sockets(&self) -> bool {
        self.closes_sockets()
            && self.knowledge.sockets == Sockets::ClosedAndWatched
            && self.clock == Clock::Paused
    }

    fn refuses_on_sockets(&self, state: &State) -> bool {
        state.has_sockets && state.ongoing(self.now()).any(Ongoing::refuses_any_connection)
    }

    fn suspect_a_storm(&self, state: &mut State) {
        if state.is_injecting() && self.refuses_on_sockets(state) {
            state.rerun = Some(Rerun::ToCountConnections);
            self.interrupt();
        }
    }
}

impl Participant for Injector {
    fn before_park(&self) {
        let mut state = lock(&self.state);
        if !self.refuses_on_sockets(&state) {
            return;
        }
        if self.watches_closed_sockets() {
            // Each refusal makes the runtime park, and so does much else.
            state.parks_with_closed_sockets += 1;
            if state.parks_with_closed_sockets > ATTEMPTS_PER_CALLER {
                self.suspect_a_storm(&mut state);
            }
        } else if !self.closes_sockets() {
            // A reset that arrives before the client looks makes its `connect` fail, as a refusal does.
            drop(state);
            for server in self.servers() {
                server.accept_now();
            }
            if let Some(supervision) = self.supervision.upgrade() {
                supervision.wait_for_delivery();
            }
        }
    }

    fn stop_recording(&self) {
        let now = self.now();
        let state = &mut *lock(&self.state);
        match mem::replace(&mut state.phase, Phase::Over) {
            Phase::Injecting => {
                state.trace.end = now;
                self.add_idle_points(&mut state.trace);
            }
            Phase::Census(census) => match census.finish(now) {
                Count::Storm(storm) => state.trace.storm = Some(storm),
                Count::Callers(callers) => state.rerun = Some(Rerun::WithCallers(callers)),
            },
            Phase::Over => {}
        }
    }
}

impl Judge for Injector {
    fn hear(&self, incident: Incident<'_>) -> Ruling {
        let trace = &mut lock(&self.state).trace;
        if let Incident::RepeatToDelegate { used_up } = incident {
            trace.repeated.extend(used_up);
        }
        let ruling = rule(incident, trace.struck, self.baseline.as_deref());
        trace.needs_the_clean_run |= ruling.is_none();
        ruling.unwrap_or(incident.plain_ruling())
    }

    fn attach_recording(&self) -> Option<&[Output]> {
        lock(&self.state).trace.needs_the_clean_run |= self.baseline.is_none();
        Some(&self.baseline.as_deref()?.outputs)
    }
}
