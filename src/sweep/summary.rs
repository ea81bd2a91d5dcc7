//! What a sweep that passes has tried, and what it has not.

use std::fmt;

use super::choices::Choices;
use super::injector::MESSAGE_LIMIT;
use super::outage::{Kind, Outage};
use crate::text::counted;

pub(super) struct Summary<'c> {
    pub choices: Choices<'c>,
    pub depth: usize,
    pub runs: usize,
    pub lost_to_races: usize,
    pub is_real_time: bool,
}

impl Summary<'_> {
    fn untried(&self) -> Vec<String> {
        let (choices, clean) = (&self.choices, self.choices.clean);
        let is_tried = |outage| choices.kinds.contains(&Kind::Outage(outage));
        let left_out = Outage::ALL.into_iter().filter(|outage| !is_tried(*outage));
        let mut untried = Vec::from_iter(left_out.map(|outage| format!("{outage:?}")));
        if is_tried(Outage::Silence) && clean.calls().any(|call| choices.streams_replies(call)) {
            untried.push("Silence on streams of replies".to_owned());
        }
        if clean.untried_messages > 0 {
            let messages = counted(clean.untried_messages, "message");
            untried.push(format!("{messages} after the first {MESSAGE_LIMIT} of a stream"));
        }
        if self.is_real_time {
            untried.push("retry storms on a socket".to_owned());
        } else if clean.has_sockets && !is_tried(Outage::Overloaded) {
            untried.push("tiny pauses between refused connections".to_owned());
        }
        if self.lost_to_races > 0 {
            let runs = counted(self.lost_to_races, "run");
            untried.push(format!("{runs} that lost a race on a socket"));
        }
        untried
    }
}

impl fmt::Display for Summary<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (clean, untried) = (self.choices.clean, self.untried());
        write!(
            f,
            "the sweep passed: {} over {} of {}, with up to {} each{}{}",
            counted(self.runs, "run"),
            counted(clean.points.len(), "point"),
            counted(clean.calls().count(), "call"),
            counted(self.depth, "outage"),
            if untried.is_empty() { "" } else { "; not tried: " },
            untried.join(", ")
        )
    }
}
