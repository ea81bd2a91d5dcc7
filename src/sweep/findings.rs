//! Gathers what became of each run, and writes the report. Runs that fail in the same way at the same
//! place are one *finding*.

use std::collections::HashSet;

use super::advice::Explanation;
use super::kind::Kind;
use super::map::{LEGEND, Map, Mark};
use super::pattern::Pattern;
use super::plan::Plan;
use super::suggestion::{Fate, Ledger};
use super::symptom::{Label, Symptom, Way};
use crate::text::{counted, indented, one_line};

/// The names of the findings that a report describes.
const LETTERS: [char; 10] = ['A', 'B', 'C', 'D', 'E', 'F', 'G', 'H', 'I', 'J'];
/// Stands for all further findings.
const UNSHOWN: char = '+';
/// How many lines of each of its failures a finding after the first shows.
const SHOWN_LINES: usize = 6;

pub(super) struct Findings {
    known: Vec<KnownFailure>,
    accepted: HashSet<Plan>,
    found: Vec<Finding>,
    /// The first failure in full.
    opening: String,
    map: Map,
    ledger: Ledger,
}

struct KnownFailure {
    pattern: Pattern,
    accepted_runs: usize,
}

/// What the runs of one finding have in common.
#[derive(PartialEq)]
pub(super) struct Identity {
    symptoms: Vec<Symptom>,
    /// The call that the last outage has hit. It is the place if no symptom has a line.
    call: Option<String>,
}

impl Identity {
    pub fn new(mut symptoms: Vec<Symptom>, call_that_was_hit: String) -> Self {
        // An error that follows a panic is allowed after only some outages, and makes no new finding.
        if symptoms.len() > 1 {
            symptoms.retain(|symptom| symptom.label.way != Way::Error);
        }
        let has_a_line = symptoms.iter().any(|symptom| symptom.line.is_some());
        Self { symptoms, call: (!has_a_line).then_some(call_that_was_hit) }
    }
}

struct Finding {
    identity: Identity,
    first_plan: Plan,
    /// It describes the first run.
    explanation: Explanation,
    /// The remedies that the first run lacks, each with the outage whose first run has it.
    further_remedies: Vec<(Kind, String)>,
    kinds: HashSet<Kind>,
    runs: usize,
}

/// How a pattern's number of runs compares with the sweep's.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Drift {
    /// It would accept runs that have begun to fail since it was written.
    More,
    /// Some or all of its runs have been fixed, or now fail in another way.
    Fewer,
    Unused,
}

impl Findings {
    pub fn new(known: &[Pattern]) -> Self {
        let unused =
            |pattern: &Pattern| KnownFailure { pattern: pattern.clone(), accepted_runs: 0 };
        Self {
            known: known.iter().map(unused).collect(),
            accepted: HashSet::new(),
            found: Vec::new(),
            opening: String::new(),
            map: Map::default(),
            ledger: Ledger::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.found.is_empty()
    }

    /// A pattern is made for runs with one number of outages, so those of earlier rounds can go.
    pub fn begin_round(&mut self) {
        self.ledger = Ledger::default();
    }

    pub fn note(&mut self, plan: &Plan, fate: Fate) {
        let mark = match fate {
            Fate::Recovered => Mark::Recovered,
            Fate::GaveUp => Mark::GaveUp,
            Fate::Untried => Mark::Untried,
            Fate::Failed { finding: None, .. } => Mark::Known,
            Fate::Failed { finding: Some(index), .. } => {
                Mark::Failed(LETTERS.get(index).copied().unwrap_or(UNSHOWN))
            }
        };
        if let Some(last) = plan.0.last() {
            self.map.mark(last, mark);
        }
        self.ledger.add(plan, fate);
    }

    /// Accepts a run whose symptoms have these labels, if a pattern matches it.
    pub fn accept(&mut self, plan: &Plan, labels: &[Label]) -> bool {
        let is_new = !self.accepted.contains(plan);
        let mut is_known = false;
        for known in self.known.iter_mut().filter(|known| known.pattern.matches(plan, labels)) {
            known.accepted_runs += usize::from(is_new);
            is_known = true;
        }
        if is_known {
            self.accepted.insert(plan.clone());
            self.note(plan, Fate::Failed { labels: labels.to_vec(), finding: None });
        }
        is_known
    }

    pub fn has_accepted(&self, plan: &Plan) -> bool {
        self.accepted.contains(plan)
    }

    pub fn has(&self, identity: &Identity) -> bool {
        self.found.iter().any(|finding| finding.identity == *identity)
    }

    pub fn set_opening(&mut self, opening: String) {
        self.opening = opening;
    }

    pub fn add(
        &mut self,
        plan: &Plan,
        labels: Vec<Label>,
        identity: Identity,
        explanation: Explanation,
    ) {
        let known = self.found.iter().position(|finding| finding.identity == identity);
        let remedies = explanation.remedies.clone();
        let index = known.unwrap_or_else(|| {
            self.found.push(Finding::new(identity, plan, explanation));
            self.found.len() - 1
        });
        self.found[index].add_run(plan, remedies);
        self.note(plan, Fate::Failed { labels, finding: Some(index) });
    }

    /// A line for each pattern that has accepted a run.
    pub fn accepted(&self) -> Vec<String> {
        let describe = |known: &KnownFailure| {
            format!("{} accepted {}", known.pattern, counted(known.accepted_runs, "failing run"))
        };
        self.known.iter().filter(|known| known.accepted_runs > 0).map(describe).collect()
    }

    /// A line for each pattern whose runs have changed in this way.
    pub fn drifted(&self, drift: Drift) -> Vec<String> {
        let drifted = self.known.iter().filter(|known| known.drift() == Some(drift));
        let describe = |KnownFailure { pattern, accepted_runs }: &KnownFailure| {
            let runs = counted(*accepted_runs, "failing run");
            match drift {
                Drift::More => format!(
                    "{pattern} now matches {runs}, so more runs fail than did; remove it to see them"
                ),
                Drift::Fewer => format!(
                    "{pattern} now matches only {runs}; remove it, and take a new one from the report"
                ),
                Drift::Unused => {
                    format!("{pattern} matches no failing run; if that bug is fixed, remove it")
                }
            }
        };
        drifted.map(describe).collect()
    }

    /// The findings without what needs a finished round: the counts, the patterns and the map.
    pub fn so_far(&self) -> String {
        let later = self.found.iter().skip(1).take(LETTERS.len() - 1);
        let later = later.map(|finding| format!("and:\n{}", indented(finding.brief()).join("\n")));
        Vec::from_iter([self.opening.clone()].into_iter().chain(later)).join("\n\n")
    }

    /// `runs` were made, and `notes` are lines for the end.
    pub fn report(&self, runs: usize, notes: &[String]) -> String {
        let failing: usize = self.found.iter().map(|finding| finding.runs).sum();
        let mut paragraphs = vec![self.opening.clone()];
        if failing == 1 {
            paragraphs.push(self.suggestion(0..1).join("\n"));
        } else {
            let ways = counted(self.found.len(), "way");
            paragraphs.push(format!("in all, {failing} of {runs} runs failed, in {ways}"));
            let shown = self.found.len().min(LETTERS.len());
            paragraphs.extend((0..shown).map(|index| self.describe(index)));
            if shown < self.found.len() {
                let rest = counted(self.found.len() - shown, "more finding");
                let suggestion = indented(self.suggestion(shown..self.found.len())).join("\n");
                paragraphs.push(format!("{UNSHOWN}: {rest}\n{suggestion}"));
            }
            paragraphs.push(self.map.lines().join("\n"));
            paragraphs.push(LEGEND.to_owned());
        }
        let is_an_error = |finding: &&Finding| finding.identity.symptoms[0].label.way == Way::Error;
        if let Some(finding) = self.found.iter().find(is_an_error) {
            let survived = finding.first_plan.0.len() - 1;
            paragraphs.push(format!(
                "if the client need not survive an outage, `.surviving({survived})` allows every such error"
            ));
        }
        if !notes.is_empty() {
            paragraphs.push(notes.join("\n"));
        }
        paragraphs.join("\n\n")
    }

    fn describe(&self, index: usize) -> String {
        let finding = &self.found[index];
        let mut heading = format!("{}: {}", LETTERS[index], counted(finding.runs, "run"));
        if let Some(call) = &finding.identity.call {
            heading += &format!(" at {}", one_line(call));
        }
        let mut lines = Vec::new();
        if index == 0 {
            heading += ", as shown above";
        } else {
            lines = finding.brief();
        }
        for (kind, remedy) in &finding.further_remedies {
            lines.push(format!("with {kind}: {remedy}"));
        }
        lines.extend(self.suggestion(index..index + 1));
        [vec![heading], indented(lines)].concat().join("\n")
    }

    fn suggestion(&self, findings: std::ops::Range<usize>) -> Vec<String> {
        let patterns = findings.flat_map(|index| self.ledger.patterns(index));
        let patterns = indented(patterns.map(|pattern| pattern.to_string()));
        [vec!["to accept that for now, add".to_owned()], patterns].concat()
    }
}

impl KnownFailure {
    fn drift(&self) -> Option<Drift> {
        match self.pattern.runs() {
            _ if self.accepted_runs == 0 => Some(Drift::Unused),
            Some(runs) if self.accepted_runs > runs => Some(Drift::More),
            Some(runs) if self.accepted_runs < runs => Some(Drift::Fewer),
            Some(_) | None => None,
        }
    }
}

impl Finding {
    fn new(identity: Identity, first_plan: &Plan, explanation: Explanation) -> Self {
        Self {
            identity,
            first_plan: first_plan.clone(),
            explanation,
            further_remedies: Vec::new(),
            kinds: HashSet::new(),
            runs: 0,
        }
    }

    /// One hang may need both a timeout and a keep-alive, so each outage adds its own remedy.
    fn add_run(&mut self, plan: &Plan, remedies: Vec<String>) {
        self.runs += 1;
        let Some(last) = plan.0.last() else { return };
        let is_first_of_its_kind = self.kinds.insert(last.kind);
        if !is_first_of_its_kind {
            return;
        }
        for remedy in remedies {
            let further = self.further_remedies.iter().map(|(_, known)| known);
            if !self.explanation.remedies.iter().chain(further).any(|known| *known == remedy) {
                self.further_remedies.push((last.kind, remedy));
            }
        }
    }

    fn brief(&self) -> Vec<String> {
        let Explanation { failures, remedies } = &self.explanation;
        let mut lines = Vec::new();
        for paragraph in failures {
            let shown = paragraph.lines().filter(|line| !line.is_empty()).take(SHOWN_LINES);
            lines.extend(shown.map(one_line));
        }
        lines.extend(remedies.iter().cloned());
        lines.push(format!("to run one, add {}", self.first_plan.as_only()));
        lines
    }
}
