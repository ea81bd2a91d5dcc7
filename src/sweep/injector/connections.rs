//! The injector's answers to a server and to each of its connections.

use std::sync::{Arc, Weak};
use std::time::Duration;

use super::ongoing::ServerIndex;
use super::{Injector, State};
use crate::engine::lock;
use crate::hook::{
    Admission, Arrival, CallHook, ClientFrame, ConnectionHook, Hook, RpcKind, Server, ServerHook,
};
use crate::sweep::plan::Point;
use crate::sweep::spec::{AtConnections, CAUSE};
use crate::sweep::trace::{Entry, Event, PassedPoint};

impl Hook for Injector {
    fn add_server(self: Arc<Self>, server: Weak<dyn Server>) -> Arc<dyn ServerHook> {
        let mut state = lock(&self.state);
        let index = state.servers.len();
        state.servers.push(server);
        drop(state);
        Arc::new(ServerInjector { injector: self, index })
    }
}

struct ServerInjector {
    injector: Arc<Injector>,
    index: ServerIndex,
}

impl ServerInjector {
    fn accept(&self, number: usize) -> Admission {
        let injector = self.injector.clone();
        Admission::Accept(Arc::new(ConnectionInjector { injector, server: self.index, number }))
    }
}

impl ServerHook for ServerInjector {
    fn listen(&self) {
        let state = &mut *lock(&self.injector.state);
        let is_first = !std::mem::replace(&mut state.has_sockets, true);
        if !is_first || !state.is_injecting() {
            return;
        }
        let passed = PassedPoint::outside_a_call(Point::Startup, false);
        if let Some(kind) = self.injector.pass(state, passed, self.index) {
            state.add_entry(self.injector.now(), Event::Startup(kind));
        }
    }

    fn closes_sockets(&self) -> bool {
        let state = lock(&self.injector.state);
        let mut ongoing = state.ongoing(self.injector.now());
        self.injector.closes_sockets()
            && ongoing.any(|outage| outage.refuses(self.index, Arrival::OnASocket))
    }

    fn connect(&self, arrival: Arrival) -> Admission {
        let injector = &self.injector;
        let now = injector.now();
        let state = &mut *lock(&injector.state);
        if !state.is_injecting() {
            return self.accept(state.connections);
        }

        let refusing = state
            .ongoing
            .iter()
            .position(|outage| !outage.is_over(now) && outage.refuses(self.index, arrival));
        if refusing.is_some() || arrival == Arrival::AtAStoppedServer {
            // A socket that is about to close refuses far more than the few that it still sees.
            if arrival != Arrival::OnASocket || !injector.closes_sockets() {
                state.add_refusal(now);
            }
            if let Some(outage) = refusing {
                injector.count_attempt(state, outage, now);
            }
            return Admission::Refuse;
        }

        state.connections += 1;
        let number = state.connections;
        let has_another_replica = state.has_another_replica(self.index, now);
        let passed = PassedPoint::outside_a_call(Point::Connection(number), has_another_replica);
        let Some(kind) = injector.pass(state, passed, self.index) else {
            return self.accept(number);
        };
        state.add_entry(now, Event::Connection(kind, arrival));
        match kind.spec().at_connections.expect("a plan has an outage only where it can come") {
            AtConnections::GoAway => Admission::GoAway(CAUSE),
            AtConnections::Refuse => {
                if arrival != Arrival::OnASocket {
                    state.add_refusal(now);
                }
                Admission::Refuse
            }
        }
    }
}

impl State {
    fn add_refusal(&mut self, now: Duration) {
        self.trace.last_failed_attempt = Some(now);
        match self.trace.entries.last_mut() {
            Some(Entry { event: Event::Refused(count), .. }) => *count += 1,
            _ => self.add_entry(now, Event::Refused(1)),
        }
    }
}

pub(super) struct ConnectionInjector {
    pub injector: Arc<Injector>,
    pub server: ServerIndex,
    pub number: usize,
}

impl ConnectionHook for ConnectionInjector {
    fn call(&self, path: &str, kind: Option<RpcKind>) -> Arc<dyn CallHook> {
        self.begin_call(path.trim_start_matches('/'), kind)
    }

    fn note_lost(&self, frame: ClientFrame) {
        let now = self.injector.now();
        let state = &mut *lock(&self.injector.state);
        match frame {
            _ if !state.is_injecting() => {}
            ClientFrame::Ping => state.trace.lost.pings += 1,
            ClientFrame::Headers => {
                state.trace.lost.calls += 1;
                state.trace.last_failed_attempt = Some(now);
            }
        }
    }
}
