//! The calls that one RPC has received.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::Instant;
use tonic::Code;

use super::limits::Limits;
use crate::engine::rule::{Call, NodeId};

/// One call. A history keeps thousands of these, so its numbers are narrow, and its time and its
/// authority refer to the history's own.
pub(in crate::engine) struct Record {
    pub call: Arc<dyn Call>,
    /// How long after the history's first call it came. Clocks differ between threads, so it may be
    /// negative.
    nanoseconds: i64,
    number: u32,
    answered_by: u32,
    authority: u32,
    /// It is `None` until the call's server task has finished.
    pub code: Option<Code>,
}

/// Stands for no index in a [`Record`].
const NONE: u32 = u32::MAX;

fn narrowed(index: usize) -> u32 {
    u32::try_from(index).unwrap_or(NONE)
}

impl Record {
    pub fn number(&self) -> usize {
        self.number as usize
    }

    pub fn answered_by(&self) -> Option<NodeId> {
        (self.answered_by != NONE).then_some(self.answered_by as usize)
    }

    pub fn set_answered_by(&mut self, id: Option<NodeId>) {
        self.answered_by = id.map_or(NONE, narrowed);
    }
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
    first_call_at: Option<Instant>,
    authorities: Vec<Arc<str>>,
    authority_indices: HashMap<Arc<str>, u32>,
}

impl History {
    /// Counts one more call or message, with which all histories would have `total_size` bytes. Returns
    /// false if there is no room for it.
    pub fn admit(&mut self, total_size: usize, limits: Limits) -> bool {
        let raise = "raise the limit with `Controller::with_history";
        if self.cut.is_some() {
            return false;
        }
        if self.entries >= limits.history {
            self.cut =
                Some(format!("{} calls and streamed messages; {raise}_limit`", limits.history));
        } else if total_size > limits.history_size {
            self.cut =
                Some(format!("{} bytes for all RPCs; {raise}_size_limit`", limits.history_size));
        }
        self.entries += 1;
        self.cut.is_none()
    }

    /// Adds a call that has been admitted just now, and returns its index.
    pub fn add(&mut self, call: Arc<dyn Call>, number: usize, authority: Option<&str>) -> usize {
        let now = Instant::now();
        let first = *self.first_call_at.get_or_insert(now);
        let nanoseconds = |span: Duration| i64::try_from(span.as_nanos()).unwrap_or(i64::MAX);
        let authority = authority.map_or(NONE, |authority| self.intern(authority));
        self.records.push(Record {
            call,
            nanoseconds: match now.checked_duration_since(first) {
                Some(span) => nanoseconds(span),
                None => -nanoseconds(first - now),
            },
            number: narrowed(number),
            answered_by: NONE,
            authority,
            code: None,
        });
        self.forgotten + self.records.len() - 1
    }

    fn intern(&mut self, authority: &str) -> u32 {
        if let Some(index) = self.authority_indices.get(authority) {
            return *index;
        }
        let authority = Arc::<str>::from(authority);
        let index = narrowed(self.authorities.len());
        self.authorities.push(authority.clone());
        self.authority_indices.insert(authority, index);
        index
    }

    pub fn time_of(&self, record: &Record) -> Instant {
        let first = self.first_call_at.expect("a history with a record has had a first call");
        let span = Duration::from_nanos(record.nanoseconds.unsigned_abs());
        if record.nanoseconds < 0 { first - span } else { first + span }
    }

    pub fn authority_of(&self, record: &Record) -> Option<Arc<str>> {
        self.authorities.get(record.authority as usize).cloned()
    }

    /// Returns `None` if the record has been forgotten.
    pub fn record(&mut self, index: Option<usize>) -> Option<&mut Record> {
        self.records.get_mut(index?.checked_sub(self.forgotten)?)
    }

    pub fn forget(&mut self) {
        *self = Self { forgotten: self.forgotten + self.records.len(), ..Self::default() };
    }
}
