//! Gathers the runs that fail, and writes the report. Runs that fail in the same way are one *finding*.

use super::map::{Map, Mark, WIDTH};
use super::pattern::Pattern;
use super::plan::Plan;
use super::verdict::{Failed, Manner};
use crate::text::{counted, indented, one_line};

/// The names of the findings that a report shows.
const LETTERS: [char; 10] = ['A', 'B', 'C', 'D', 'E', 'F', 'G', 'H', 'I', 'J'];
/// Stands for all further findings on the map.
const UNSHOWN: char = '+';
/// How many lines of its failure a further finding shows.
const SHOWN_LINES: usize = 6;
const SUGGESTED_PATTERNS: usize = 16;

pub(super) struct Findings {
    /// Each pattern, with the number of failing runs that it has accepted.
    known: Vec<(Pattern, usize)>,
    accepted: Vec<Plan>,
    found: Vec<Finding>,
    /// The first failure in full.
    pub opening: String,
    map: Map,
}

struct Finding {
    /// That of the first run.
    failed: Failed,
    plans: Vec<Plan>,
}

impl Findings {
    pub fn new(known: &[Pattern]) -> Self {
        let known = known.iter().map(|pattern| (pattern.clone(), 0)).collect();
        let (accepted, found, opening, map) = Default::default();
        Self { known, accepted, found, opening, map }
    }

    pub fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    pub fn mark(&mut self, plan: &Plan, mark: Mark) {
        plan.0.last().into_iter().for_each(|last| self.map.mark(last, mark));
    }

    /// Accepts a run that has failed, if a pattern matches it.
    pub fn accept(&mut self, plan: &Plan) -> bool {
        let matching = self.known.iter_mut().filter(|(pattern, _)| pattern.matches(plan));
        let is_known = matching.map(|(_, runs)| *runs += 1).count() > 0;
        if is_known {
            self.accepted.push(plan.clone());
            self.mark(plan, Mark::Known);
        }
        is_known
    }

    pub fn has_accepted(&self, plan: &Plan) -> bool {
        self.accepted.contains(plan)
    }

    pub fn add(&mut self, plan: &Plan, failed: Failed) {
        let known = self.found.iter().position(|known| known.failed.likeness == failed.likeness);
        let index = known.unwrap_or_else(|| {
            self.found.push(Finding { failed, plans: Vec::new() });
            self.found.len() - 1
        });
        self.found[index].plans.push(plan.clone());
        self.mark(plan, Mark::Failed(LETTERS.get(index).copied().unwrap_or(UNSHOWN)));
    }

    /// A line for each pattern that has accepted a run.
    pub fn accepted(&self) -> Vec<String> {
        let used = self.known.iter().filter(|(_, runs)| *runs > 0);
        used.map(|(pattern, runs)| format!("{pattern} accepted {}", counted(*runs, "failing run")))
            .collect()
    }

    /// A line for each pattern that has not.
    pub fn unused(&self) -> Vec<String> {
        let unused = self.known.iter().filter(|(_, runs)| *runs == 0);
        unused
            .map(|(pattern, _)| {
                format!("{pattern} matches no failing run; if that bug is mended, remove it")
            })
            .collect()
    }

    /// `runs` were made, and `notes` are paragraphs for the end.
    pub fn report(&self, runs: usize, notes: Vec<String>) -> String {
        let failing: usize = self.found.iter().map(|finding| finding.plans.len()).sum();
        let mut paragraphs = vec![self.opening.clone()];
        if failing == 1 {
            paragraphs.push(self.suggestion(0).join("\n"));
        } else {
            let ways = counted(self.found.len(), "way");
            paragraphs.push(format!("in all, {failing} of {runs} runs failed, in {ways}"));
            paragraphs
                .extend((0..self.found.len().min(LETTERS.len())).map(|index| self.brief(index)));
            let unshown = self.found.len().saturating_sub(LETTERS.len());
            paragraphs.extend(
                (unshown > 0).then(|| format!("{UNSHOWN}: {}", counted(unshown, "more finding"))),
            );
            paragraphs.push(self.map.lines().join("\n"));
            paragraphs.push(
                "a letter is a finding, `.` a pass, `k` a known failure, and `?` was not tried"
                    .to_owned(),
            );
        }
        let gave_up = self.found.iter().find(|finding| finding.failed.manner == Manner::GaveUp);
        paragraphs.extend(gave_up.map(|finding| {
            let survived = finding.plans[0].0.len() - 1;
            format!("if the client need not survive an outage, `.surviving({survived})` allows every such error")
        }));
        [paragraphs, notes].concat().join("\n\n")
    }

    fn brief(&self, index: usize) -> String {
        let Finding { failed, plans } = &self.found[index];
        let heading = format!("{}: {}", LETTERS[index], counted(plans.len(), "run"));
        if index == 0 {
            return [vec![heading + ", as told above"], indented(self.suggestion(0))]
                .concat()
                .join("\n");
        }
        let (first, remedy) = (&failed.paragraphs[0], failed.paragraphs[1..].last());
        let first = first.lines().filter(|line| !line.is_empty()).take(SHOWN_LINES);
        let mut lines =
            Vec::from_iter(first.chain(remedy.and_then(|text| text.lines().next())).map(one_line));
        lines.push(format!("to run one, add {}", plans[0].as_only()));
        [vec![heading], indented(lines), indented(self.suggestion(index))].concat().join("\n")
    }

    /// The patterns that accept the runs of one finding, and those of no other.
    fn suggestion(&self, index: usize) -> Vec<String> {
        let others = self.found.iter().enumerate().filter(|(other, _)| *other != index);
        let others = others.flat_map(|(_, finding)| &finding.plans);
        let mut patterns: Vec<Pattern> = Vec::new();
        for plan in &self.found[index].plans {
            if patterns.len() < SUGGESTED_PATTERNS
                && !patterns.iter().any(|known| known.matches(plan))
            {
                let is_its_own =
                    |pattern: &Pattern| !others.clone().any(|other| pattern.matches(other));
                patterns.extend(Pattern::all_of(plan).into_iter().find(is_its_own));
            }
        }
        let mut lines = vec!["to accept that for now, add ".to_owned()];
        for pattern in patterns.iter().map(Pattern::to_string) {
            match lines.last_mut() {
                Some(line) if line.len() + pattern.len() < WIDTH => *line += &pattern,
                _ => lines.push(format!("  {pattern}")),
            }
        }
        lines.iter().map(|line| line.trim_end().to_owned()).collect()
    }
}
