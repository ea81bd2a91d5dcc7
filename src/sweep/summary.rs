//! What a sweep that passes has tried, and what it has not.

use std::fmt;

use super::choices::Choices;
use super::injector::MESSAGE_LIMIT;
use super::kind::Kind;
use super::outage::Outage;
use crate::hook::Step;
use crate::run::Clock;
use crate::text::counted;

pub(super) struct Summary<'c> {
    pub choices: Choices<'c>,
    pub depth: usize,
    pub runs: usize,
    pub lost_to_races: usize,
    pub clock: Clock,
}

impl Summary<'_> {
    fn untried(&self) -> Vec<String> {
        let Choices { repertoire, clean } = &self.choices;
        let is_tried = |outage: Outage| repertoire.kinds.contains(&Kind::Outage(outage));
        let left_out = Outage::ALL.iter().filter(|outage| !is_tried(**outage));
        let mut untried = Vec::from_iter(left_out.map(|outage| format!("{outage:?}")));

        let has_an_idle_stream =
            clean.points.iter().any(|passed| passed.point.step() == Some(Step::Idle));
        if has_an_idle_stream && !repertoire.tries_idle_streams {
            untried.push("idle streams".to_owned());
        }
        if is_tried(Outage::Silence) {
            if clean.calls().any(|call| self.choices.streams_replies(call)) {
                untried.push("Silence on streams of replies".to_owned());
            }
            if clean.calls().any(|call| self.choices.streams_requests(call)) {
                untried.push("Silence on open uploads".to_owned());
            }
        }
        if clean.untried_messages > 0 {
            let messages = counted(clean.untried_messages, "message");
            untried.push(format!("{messages} after the first {MESSAGE_LIMIT} of a stream"));
        }
        if self.clock == Clock::Real && clean.has_sockets() {
            untried.push("retry storms on a closed socket".to_owned());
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
        let Choices { repertoire, clean } = &self.choices;
        let points = clean.points.iter().filter(|passed| repertoire.covers(passed)).count();
        write!(
            f,
            "the sweep passed: {} over {} of {}, with up to {} each",
            counted(self.runs, "run"),
            counted(points, "point"),
            counted(clean.calls().count(), "call"),
            counted(self.depth, "outage"),
        )?;
        let untried = self.untried();
        if untried.is_empty() { Ok(()) } else { write!(f, "; not tried: {}", untried.join(", ")) }
    }
}
