//! The calls that one RPC has received.

use std::sync::Arc;

use super::names::NodeId;
use super::rule::Call;

pub(super) struct Record {
    pub call: Arc<dyn Call>,
    pub answered_by: Option<NodeId>,
}

/// Once full it stops growing. What it holds still serves reports, but is never handed out.
#[derive(Default)]
pub(super) struct History {
    pub records: Vec<Record>,
    /// How many records there were before these, which indices count too.
    forgotten: usize,
    /// Calls and streamed messages.
    size: usize,
    pub is_cut: bool,
}

impl History {
    /// Counts one more call or message. False if there is no room for it.
    pub fn admit(&mut self, limit: usize) -> bool {
        self.is_cut |= self.size >= limit;
        self.size += usize::from(!self.is_cut);
        !self.is_cut
    }

    /// The call's index, if there was room.
    pub fn add<C: Call>(&mut self, call: &Arc<C>, limit: usize) -> Option<usize> {
        self.admit(limit).then(|| {
            self.records.push(Record { call: call.clone(), answered_by: None });
            self.forgotten + self.records.len() - 1
        })
    }

    /// `None` if it has been forgotten.
    pub fn record(&mut self, index: Option<usize>) -> Option<&mut Record> {
        self.records.get_mut(index?.checked_sub(self.forgotten)?)
    }

    pub fn forget(&mut self) {
        *self = Self { forgotten: self.forgotten + self.records.len(), ..Self::default() };
    }
}
