//! Ties each recorded value of a varying field to the value that stands for it in this run.
//!
//! A value belongs to the side that sent it first. One of the client's is tied when a request brings
//! it. One of the server's is tied when a live reply brings it, or in a replay to itself.

use std::collections::HashMap;
use std::sync::Mutex;

use protomock_match::__private::{FieldValue, Selected};
use tokio::sync::Notify;

use super::recorded_call::{Event, RecordedCall};
use super::rpcs::Rpcs;
use crate::engine::lock;

/// Where a recorded value first comes.
pub(super) struct Origin {
    pub is_the_servers: bool,
    line: u32,
    /// The index of that call.
    pub call: usize,
    /// Whether another call has it too.
    pub is_shared: bool,
}

/// With `by_line`, "first" goes by the lines of the events, and otherwise by the order of the calls.
pub(super) fn origins(
    calls: &[&RecordedCall],
    rpcs: &Rpcs,
    by_line: bool,
) -> HashMap<FieldValue, Origin> {
    let mut origins = HashMap::new();
    for (index, call) in calls.iter().enumerate() {
        let rpc = &rpcs.all[call.rpc];
        for (line, event) in &call.events {
            let (side, encoded, is_the_servers) = match event {
                Event::Request(request) => (&rpc.request, request, false),
                Event::Reply(reply) => (&rpc.reply, reply, true),
                Event::Close | Event::Headers(_) => continue,
            };
            for (_, value) in rpcs.varying_in(side, &|| encoded.clone()) {
                let here = || Origin { is_the_servers, line: *line, call: index, is_shared: false };
                let origin = origins.entry(value).or_insert_with(here);
                let is_shared = origin.is_shared || origin.call != index;
                if by_line && *line < origin.line {
                    *origin = here();
                }
                origin.is_shared = is_shared;
            }
        }
    }
    origins
}

pub(super) struct Ties {
    pub origins: HashMap<FieldValue, Origin>,
    state: Mutex<Pairs>,
    changed: Notify,
}

#[derive(Default)]
struct Pairs {
    present: HashMap<FieldValue, FieldValue>,
    /// The other way round, for the client's own values: it must not send one where it had sent two.
    recorded: HashMap<FieldValue, FieldValue>,
}

/// The varying values of a recorded message, beside those of a live one.
pub(super) struct Sides<'s> {
    pub recorded: &'s Selected,
    pub live: &'s Selected,
    pub is_request: bool,
    /// Whether a recorded value may be tied anew, as those of a poll are in each round.
    pub is_loose: &'s dyn Fn(&Origin) -> bool,
}

impl Ties {
    pub fn new(origins: HashMap<FieldValue, Origin>) -> Self {
        Self { origins, state: Mutex::default(), changed: Notify::new() }
    }

    /// For a replay, in which the server says what it said before.
    pub fn tie_the_servers_values_to_themselves(&self) {
        let servers = self.origins.iter().filter(|(_, origin)| origin.is_the_servers);
        lock(&self.state).present.extend(servers.map(|(value, _)| (value.clone(), value.clone())));
    }

    pub fn present(&self, recorded: &FieldValue) -> Option<FieldValue> {
        lock(&self.state).present.get(recorded).cloned()
    }

    pub async fn wait_until_tied(&self, recorded: &Selected) {
        loop {
            let changed = self.changed.notified();
            if recorded.iter().all(|(_, value)| self.present(value).is_some()) {
                return;
            }
            changed.await;
        }
    }

    /// One line for each field that breaks a tie.
    pub fn compare(&self, sides: &Sides<'_>) -> Vec<String> {
        self.pair_up(&lock(&self.state), sides).1
    }

    /// Like [`compare`](Self::compare), and ties each value that is new.
    pub fn tie(&self, sides: &Sides<'_>) -> Vec<String> {
        let mut state = lock(&self.state);
        let (new, differences) = self.pair_up(&state, sides);
        state.present.extend(new.present);
        state.recorded.extend(new.recorded);
        drop(state);
        self.changed.notify_waiters();
        differences
    }

    fn pair_up(&self, known: &Pairs, sides: &Sides<'_>) -> (Pairs, Vec<String>) {
        let mut new = Pairs::default();
        let mut differences = Vec::new();
        let mut unpaired: HashMap<&String, &FieldValue> =
            sides.live.iter().map(|(path, value)| (path, value)).collect();
        for (path, recorded) in sides.recorded {
            let live = unpaired.remove(path);
            let origin = self.origins.get(recorded);
            let is_loose = origin.is_some_and(sides.is_loose);
            let tied =
                new.present.get(recorded).or(known.present.get(recorded).filter(|_| !is_loose));
            let is_taken = |live| {
                !is_loose && (new.recorded.contains_key(live) || known.recorded.contains_key(live))
            };
            let wanted = match (tied, live) {
                (Some(tied), Some(live)) if tied == live => continue,
                (Some(tied), _) if tied == recorded => tied.printed(),
                (Some(tied), _) => format!(
                    "{}, which stands for the recorded {}",
                    tied.printed(),
                    recorded.printed()
                ),
                (None, None) => "a value".to_owned(),
                (None, Some(_))
                    if sides.is_request && origin.is_some_and(|origin| origin.is_the_servers) =>
                {
                    "a value that the server has yet to give".to_owned()
                }
                (None, Some(live)) if sides.is_request && is_taken(live) => {
                    "a value that the client has not used".to_owned()
                }
                (None, Some(live)) => {
                    new.present.insert(recorded.clone(), live.clone());
                    new.recorded.extend(
                        (sides.is_request && !is_loose).then(|| (live.clone(), recorded.clone())),
                    );
                    continue;
                }
            };
            differences.push(format!(
                "{path}: expected {wanted}, got {}",
                live.map_or("none".into(), FieldValue::printed)
            ));
        }
        let extra = sides.live.iter().filter(|(path, _)| unpaired.contains_key(path));
        differences.extend(
            extra.map(|(path, live)| format!("{path}: expected none, got {}", live.printed())),
        );
        (new, differences)
    }
}
