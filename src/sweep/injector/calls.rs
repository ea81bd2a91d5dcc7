//! The injector's answers at each step of a call.

use std::sync::Arc;
use std::time::Duration;

use tonic::Code;

use super::connections::ConnectionInjector;
use super::ongoing::ServerIndex;
use super::{Injector, Phase, State};
use crate::engine::lock;
use crate::hook::{CallHook, Disruption, RpcKind, Step, Strike};
use crate::run::Clock;
use crate::sweep::kind::Kind;
use crate::sweep::spec::{CAUSE, Hit, client_status};
use crate::sweep::trace::{Call, End, Event, Trace, Upload};

/// How many messages in each direction of a stream are points.
pub(in crate::sweep) const MESSAGE_LIMIT: usize = 20;

impl ConnectionInjector {
    pub(super) fn begin_call(&self, rpc: &str, kind: Option<RpcKind>) -> Arc<dyn CallHook> {
        let injector = self.injector.clone();
        let now = injector.now();
        let mut state = lock(&self.injector.state);
        if let Phase::Census(census) = &mut state.phase {
            census.note_opened(now);
            return Arc::new(HeldCall { injector });
        }

        let rpc = Arc::<str>::from(rpc);
        let number = *state.calls.entry(rpc.clone()).and_modify(|calls| *calls += 1).or_insert(1);
        let entry = state.trace.entries.len();
        if state.is_injecting() {
            let call = Call {
                rpc,
                number,
                connection: self.number,
                kind,
                requests: 0,
                upload: Upload::Open,
                has_headers: false,
                replies: 0,
                quiet_since: now,
                has_another_replica: false,
                is_under_an_outage: false,
                end: None,
                closed_at: None,
            };
            state.add_entry(now, Event::Call(call));
        }
        Arc::new(CallInjector { injector, server: self.server, entry })
    }
}

struct CallInjector {
    injector: Arc<Injector>,
    server: ServerIndex,
    /// The call's place in the trace.
    entry: usize,
}

impl State {
    /// Returns `None` once the trace is final.
    fn call(&mut self, entry: usize) -> Option<&mut Call> {
        let is_injecting = self.is_injecting();
        match &mut self.trace.entries.get_mut(entry)?.event {
            Event::Call(call) if is_injecting => Some(call),
            _ => None,
        }
    }
}

impl CallInjector {
    /// Ends the call as the lasting outage at `index` does each call that it turns away.
    fn turn_away(&self, state: &mut State, index: usize, now: Duration) -> Option<Strike> {
        let kind = state.ongoing[index].kind;
        let call = state.call(self.entry)?;
        let strike = self.injector.strike(kind, call.has_headers);
        let status = client_status(&strike.disruption, call.has_headers);
        call.end = status.map(|status| End::Status(status.code()));
        self.injector.count_attempt(state, index, now);
        Some(strike)
    }

    /// Returns the plan's next outage if it strikes before this step.
    fn pass(&self, state: &mut State, step: Step) -> Option<Kind> {
        let passed = state.call(self.entry)?.passed(self.entry, step);
        let is_planned = || self.injector.plan.0.iter().any(|own| own.point == passed.point);
        match step {
            Step::Request(number) | Step::Reply(number)
                if number > MESSAGE_LIMIT && !is_planned() =>
            {
                state.trace.untried_messages += 1;
                None
            }
            _ => self.injector.pass(state, passed, self.server),
        }
    }
}

impl CallHook for CallInjector {
    fn before(&self, step: Step) -> Option<Strike> {
        let now = self.injector.now();
        let state = &mut *lock(&self.injector.state);
        let call = state.trace.entries.get(self.entry).filter(|_| state.is_injecting())?.call()?;
        let ending =
            state.ongoing.iter().position(|outage| !outage.is_over(now) && outage.ends(call, step));
        if let Some(outage) = ending {
            return self.turn_away(state, outage, now);
        }

        // Each retry under a lasting outage is like the last, so none has points of its own.
        let is_under_an_outage = state.ongoing(now).any(|outage| outage.covers(call));
        let has_another_replica = state.has_another_replica(self.server, now);
        let call = state.call(self.entry)?;
        call.is_under_an_outage = is_under_an_outage;
        call.has_another_replica = has_another_replica;
        let struck = if is_under_an_outage { None } else { self.pass(state, step) };

        let call = state.call(self.entry)?;
        if let Some(kind) = struck {
            let strike = self.injector.strike(kind, call.has_headers);
            let status = client_status(&strike.disruption, call.has_headers);
            call.end = Some(End::Outage(kind, step, status));
            return Some(strike);
        }
        match step {
            Step::Request(number) => call.requests = number,
            Step::Headers => {
                call.has_headers = true;
                call.quiet_since = now;
            }
            Step::Reply(number) => {
                call.replies = number;
                call.quiet_since = now;
            }
            Step::Start | Step::Idle | Step::Status => {}
        }
        None
    }

    fn idles_after(&self) -> Option<Duration> {
        let injector = &self.injector;
        let state = lock(&injector.state);
        let call = state.trace.entries.get(self.entry)?.call()?;
        if !state.ongoing.is_empty()
            && state.ongoing(injector.now()).any(|outage| outage.ends(call, Step::Idle))
        {
            return Some(Duration::ZERO);
        }
        let mut to_come = injector.plan.0[state.trace.struck..].iter();
        let is_planned = to_come.any(|own| {
            own.replies_before_idle == Some(call.replies) && own.point == call.point(Step::Idle)
        });
        is_planned.then(|| injector.clients_turn())
    }

    fn note_upload_ended(&self) {
        let now = self.injector.now();
        let state = &mut *lock(&self.injector.state);
        let Some(start) = state.trace.entries.get(self.entry).map(|entry| entry.time) else {
            return;
        };
        if let Some(call) = state.call(self.entry).filter(|call| call.upload == Upload::Open) {
            let is_at_once = now < start + self.injector.clients_turn();
            call.upload = if is_at_once { Upload::EndedAtOnce } else { Upload::EndedLater };
        }
    }

    fn note_ended(&self, code: Code) {
        let state = &mut *lock(&self.injector.state);
        let Some(call) = state.call(self.entry) else { return };
        call.end = Some(End::Status(code));
        if code != Code::Ok {
            state.trace.last_failed_attempt = Some(self.injector.now());
        }
    }
}

impl Drop for CallInjector {
    fn drop(&mut self) {
        if let Some(call) = lock(&self.injector.state).call(self.entry) {
            call.closed_at = Some(self.injector.now());
        }
    }
}

impl Injector {
    fn strike(&self, kind: Kind, has_headers: bool) -> Strike {
        let at_calls = kind.spec().at_calls.expect("a plan has an outage only where it can come");
        let hit = Hit { has_headers, own_status: self.statuses.get(kind) };
        Strike { cause: CAUSE, disruption: (at_calls.effect)(&hit) }
    }

    /// The time in which a client has acted on what it was sent. A paused clock moves only once it has.
    fn clients_turn(&self) -> Duration {
        match self.clock {
            Clock::Paused => Duration::from_millis(1),
            Clock::Real => Duration::from_millis(50),
        }
    }

    /// Adds a point for each stream that has stayed open after its last reply. Which reply is the last
    /// is known only when the run is over.
    pub(super) fn add_idle_points(&self, trace: &mut Trace) {
        if trace.struck < self.plan.0.len() {
            return;
        }
        for (index, entry) in trace.entries.iter().enumerate() {
            let Some(call) = entry.call() else { continue };
            let idle_at = call.quiet_since + self.clients_turn();
            let is_left_open = call.has_headers && call.end.is_none() && !call.is_under_an_outage;
            if is_left_open
                && idle_at + self.clients_turn() <= call.closed_at.unwrap_or(trace.end)
                && Some(idle_at) > trace.last_strike
            {
                trace.points.push(call.passed(index, Step::Idle));
            }
        }
    }
}

/// A call that a census holds open.
struct HeldCall {
    injector: Arc<Injector>,
}

impl CallHook for HeldCall {
    fn before(&self, _: Step) -> Option<Strike> {
        Some(Strike { cause: CAUSE, disruption: Disruption::Silence })
    }

    fn idles_after(&self) -> Option<Duration> {
        None
    }

    fn note_upload_ended(&self) {}

    fn note_ended(&self, _: Code) {}
}

impl Drop for HeldCall {
    fn drop(&mut self) {
        if let Phase::Census(census) = &mut lock(&self.injector.state).phase {
            census.note_closed(self.injector.now());
        }
    }
}
