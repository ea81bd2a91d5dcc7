//! The calls that each RPC has received.

use std::sync::Arc;

use super::state::{MethodId, NodeId, State};
use super::{Call, Core};

/// A call's place in its RPC's history, if there was room.
#[derive(Clone, Copy)]
pub(crate) struct Ticket(Option<usize>);

#[derive(Clone)]
pub(super) struct Record {
    pub call: Arc<dyn Call>,
    pub answered_by: Option<NodeId>,
}

/// Once full it stops growing. What it holds still serves reports, but is never handed out.
#[derive(Default)]
pub(super) struct History {
    pub records: Vec<Record>,
    /// Calls and streamed messages.
    size: usize,
    pub is_cut: bool,
}

impl History {
    fn admit(&mut self, limit: usize) -> bool {
        self.is_cut |= self.size >= limit;
        self.size += usize::from(!self.is_cut);
        !self.is_cut
    }

    pub fn note_answer(&mut self, ticket: Ticket, node: NodeId) {
        if let Some(index) = ticket.0 {
            self.records[index].answered_by = Some(node);
        }
    }
}

impl State {
    pub(super) fn remember<C: Call>(&mut self, method: MethodId, call: &Arc<C>) -> Ticket {
        let history = &mut self.methods[method].history;
        Ticket(history.admit(self.limits.history).then(|| {
            history.records.push(Record { call: call.clone(), answered_by: None });
            history.records.len() - 1
        }))
    }
}

impl Core {
    pub fn remember<C: Call>(&self, method: MethodId, call: &Arc<C>) -> Ticket {
        self.lock().remember(method, call)
    }

    /// Whether the history has room for one more streamed message.
    pub fn admit_message(&self, method: MethodId) -> bool {
        let state = &mut *self.lock();
        state.methods[method].history.admit(state.limits.history)
    }

    /// Every call, oldest first, or why that cannot be given.
    pub fn history(&self, method: MethodId) -> Result<Vec<Arc<dyn Call>>, String> {
        let state = self.lock();
        let method = &state.methods[method];
        if method.history.is_cut {
            return Err(format!(
                "the history of {} was cut at {} calls and streamed messages; \
                 raise the limit with `Controller::with_history_limit`",
                method.name, state.limits.history
            ));
        }
        Ok(method.history.records.iter().map(|record| record.call.clone()).collect())
    }
}
