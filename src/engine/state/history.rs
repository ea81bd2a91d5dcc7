//! The calls that one RPC has received.

use std::sync::Arc;

use super::limits::Limits;
use crate::engine::rule::{Call, NodeId};

pub(in crate::engine) struct Record {
    pub call: Arc<dyn Call>,
    pub answered_by: Option<NodeId>,
}

/// The recorded calls of one RPC. A full history stops growing. It still serves reports, but the test
/// cannot read it, since a part could pass for the whole.
#[derive(Default)]
pub(in crate::engine) struct History {
    pub records: Vec<Record>,
    /// How many records there were before these, which indices count too.
    forgotten: usize,
    /// How many calls and streamed messages it holds.
    entries: usize,
    /// The limit that it has reached, with the method that raises it.
    pub cut: Option<String>,
}

impl History {
    /// Counts one more call or message, with which all histories would have `total_size` bytes. False
    /// if there is no room for it.
    pub fn admit(&mut self, total_size: usize, limits: Limits) -> bool {
        let raise = "raise the limit with `Controller::with_history";
        if self.cut.is_some() {
            return false;
        } else if self.entries >= limits.history {
            self.cut =
                Some(format!("{} calls and streamed messages; {raise}_limit`", limits.history));
        } else if total_size > limits.history_size {
            self.cut =
                Some(format!("{} bytes for all RPCs; {raise}_size_limit`", limits.history_size));
        }
        self.entries += 1;
        self.cut.is_none()
    }

    /// Returns the index of a call that has been admitted.
    pub fn add(&mut self, call: Arc<dyn Call>) -> usize {
        self.records.push(Record { call, answered_by: None });
        self.forgotten + self.records.len() - 1
    }

    /// `None` if it has been forgotten.
    pub fn record(&mut self, index: Option<usize>) -> Option<&mut Record> {
        self.records.get_mut(index?.checked_sub(self.forgotten)?)
    }

    pub fn forget(&mut self) {
        *self = Self { forgotten: self.forgotten + self.records.len(), ..Self::default() };
    }
}
