//! The calls that each RPC has received.

use std::any::Any;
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
    records: Vec<Record>,
    /// The newest calls. Most are never looked at, and so never need an allocation of their own.
    unshared: Option<Box<dyn Unshared>>,
    /// Calls and streamed messages.
    size: usize,
    pub is_cut: bool,
}

trait Unshared: Any + Send {
    fn share(self: Box<Self>, records: &mut Vec<Record>);
}

impl<C: Call> Unshared for Vec<(C, NodeId)> {
    fn share(self: Box<Self>, records: &mut Vec<Record>) {
        let record = |(call, node)| Record { call: Arc::new(call), answered_by: Some(node) };
        records.extend(self.into_iter().map(record));
    }
}

impl History {
    fn admit(&mut self, limit: usize) -> bool {
        self.is_cut |= self.size >= limit;
        self.size += usize::from(!self.is_cut);
        !self.is_cut
    }

    pub fn records(&mut self) -> &mut Vec<Record> {
        if let Some(unshared) = self.unshared.take() {
            unshared.share(&mut self.records);
        }
        &mut self.records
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
            history.records().push(Record { call: call.clone(), answered_by: None });
            history.records.len() - 1
        }))
    }

    #[inline]
    pub(super) fn remember_answered<C: Call>(&mut self, method: MethodId, call: C, node: NodeId) {
        let history = &mut self.methods[method].history;
        if !history.admit(self.limits.history) {
            return;
        }
        let unshared = history.unshared.as_deref_mut().map(|calls| calls as &mut dyn Any);
        match unshared.and_then(|calls| calls.downcast_mut::<Vec<(C, NodeId)>>()) {
            Some(calls) => calls.push((call, node)),
            None => {
                history.records();
                history.unshared = Some(Box::new(vec![(call, node)]));
            }
        }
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
        let state = &mut *self.lock();
        let method = &mut state.methods[method];
        if method.history.is_cut {
            return Err(format!(
                "the history of {} was cut at {} calls and streamed messages; \
                 raise the limit with `Controller::with_history_limit`",
                method.name, state.limits.history
            ));
        }
        Ok(method.history.records().iter().map(|record| record.call.clone()).collect())
    }
}
