//! Makes the patterns that accept the runs of one finding, and no other run.
//!
//! A pattern begins as one run's plan. Each of its names is then widened in turn, to all values with
//! which it takes in more of the finding's runs and none that it must leave out.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::pattern::{Names, Part, Pattern, names_of};
use super::plan::{Injection, Plan};
use super::symptom::{Label, Way};

// The places in `Names`.
const KIND: usize = 0;
const OWNER: usize = 1;
const STEP: usize = 2;

/// What became of a run.
#[derive(Clone, PartialEq)]
pub(super) enum Fate {
    Recovered,
    GaveUp,
    Untried,
    /// It has the index of its finding, unless a pattern has accepted it.
    Failed {
        labels: Vec<Label>,
        finding: Option<usize>,
    },
}

/// The runs of one round. Each outage is kept once, since a round may have 100,000 runs.
#[derive(Default)]
pub(super) struct Ledger {
    names: Vec<Names>,
    indices: HashMap<Injection, u32>,
    runs: Vec<(Box<[u32]>, Fate)>,
}

/// What a run is to the finding for which patterns are made.
#[derive(Clone, Copy, PartialEq)]
enum Relation {
    Own,
    /// If a pattern's outages took it in, the pattern would accept it, now or once it fails.
    MustStayOut,
    /// The pattern's way of failing keeps it out.
    Harmless,
}

impl Ledger {
    pub fn add(&mut self, plan: &Plan, fate: Fate) {
        let outages = plan.0.iter().map(|injection| self.index_of(injection)).collect();
        self.runs.push((outages, fate));
    }

    fn index_of(&mut self, injection: &Injection) -> u32 {
        if let Some(index) = self.indices.get(injection) {
            return *index;
        }
        let index = self.names.len() as u32;
        self.names.push(names_of(injection));
        self.indices.insert(injection.clone(), index);
        index
    }

    /// The patterns for the finding with this index. Its runs may differ in their labels, since only
    /// some may return an error after a panic.
    pub fn patterns(&self, finding: usize) -> Vec<Pattern> {
        let mut variants = BTreeSet::new();
        for (_, fate) in &self.runs {
            if let Fate::Failed { labels, finding: own } = fate
                && *own == Some(finding)
            {
                variants.insert(labels);
            }
        }
        variants.into_iter().flat_map(|labels| self.patterns_with(finding, labels)).collect()
    }

    fn patterns_with(&self, finding: usize, labels: &[Label]) -> Vec<Pattern> {
        let relations =
            Vec::from_iter(self.runs.iter().map(|(_, fate)| relation(fate, finding, labels)));
        let is_own = |run: &usize| relations[*run] == Relation::Own;

        let mut covers: Vec<(Vec<Part>, HashSet<usize>)> = Vec::new();
        for run in (0..self.runs.len()).filter(is_own) {
            if covers.iter().any(|(_, covered)| covered.contains(&run)) {
                continue;
            }
            let parts = self.widest(run, &relations);
            let covered: HashSet<usize> =
                self.runs_like(&parts).into_iter().filter(is_own).collect();
            covers.retain(|(_, earlier)| !earlier.is_subset(&covered));
            covers.push((parts, covered));
        }
        let pattern = |(parts, covered): (Vec<Part>, HashSet<usize>)| Pattern::Exact {
            parts,
            labels: labels.to_vec(),
            runs: Some(covered.len()),
        };
        covers.into_iter().map(pattern).collect()
    }

    fn widest(&self, run: usize, relations: &[Relation]) -> Vec<Part> {
        let exactly =
            |index: &u32| Part(self.names[*index as usize].clone().map(|name| vec![name]));
        let mut parts = Vec::from_iter(self.runs[run].0.iter().map(exactly));
        for field in [STEP, KIND, OWNER] {
            for outage in (0..parts.len()).rev() {
                self.widen(&mut parts, outage, field, relations);
            }
        }
        parts
    }

    fn widen(&self, parts: &mut [Part], outage: usize, field: usize, relations: &[Relation]) {
        let narrow = std::mem::replace(&mut parts[outage].0[field], vec!["*".to_owned()]);
        let mut wanted: Vec<&str> = Vec::new();
        let mut barred: HashSet<&str> = HashSet::new();
        for run in self.runs_like(parts) {
            let value = &*self.names[self.runs[run].0[outage] as usize][field];
            match relations[run] {
                Relation::Own if !wanted.contains(&value) => wanted.push(value),
                Relation::MustStayOut => {
                    barred.insert(value);
                }
                Relation::Own | Relation::Harmless => {}
            }
        }
        wanted.retain(|value| !barred.contains(value));

        parts[outage].0[field] = match field {
            _ if wanted.len() <= 1 => narrow,
            // A `*` for the call would also take in the calls that a test makes in future.
            KIND | STEP if barred.is_empty() => return,
            STEP => with_messages_folded(&wanted, &barred),
            _ => wanted.into_iter().map(str::to_owned).collect(),
        };
    }

    /// The runs whose outages match `parts`, whatever became of them.
    fn runs_like(&self, parts: &[Part]) -> Vec<usize> {
        let matching =
            |part: &Part| Vec::from_iter(self.names.iter().map(|names| part.matches(names)));
        let matching = Vec::from_iter(parts.iter().map(matching));
        let is_like = |outages: &[u32]| {
            outages.len() == parts.len()
                && outages.iter().zip(&matching).all(|(index, matches)| matches[*index as usize])
        };
        (0..self.runs.len()).filter(|run| is_like(&self.runs[*run].0)).collect()
    }
}

fn relation(fate: &Fate, own_finding: usize, own_labels: &[Label]) -> Relation {
    match fate {
        Fate::Failed { labels, .. } if labels != own_labels => Relation::Harmless,
        Fate::Failed { finding, .. } if *finding == Some(own_finding) => Relation::Own,
        // Its error is allowed, so it can never fail by that.
        Fate::GaveUp if own_labels.iter().any(|label| label.way == Way::Error) => {
            Relation::Harmless
        }
        Fate::Failed { .. } | Fate::GaveUp | Fate::Recovered | Fate::Untried => {
            Relation::MustStayOut
        }
    }
}

/// Writes several messages of one direction as `reply *`, unless one of that direction is barred.
fn with_messages_folded(steps: &[&str], barred: &HashSet<&str>) -> Vec<String> {
    let mut folded = Vec::new();
    for step in steps {
        let name = match step.split_once(' ') {
            Some((direction, _))
                if steps.iter().filter(|other| other.starts_with(direction)).count() > 1
                    && !barred.iter().any(|other| other.starts_with(direction)) =>
            {
                format!("{direction} *")
            }
            _ => (*step).to_owned(),
        };
        if !folded.contains(&name) {
            folded.push(name);
        }
    }
    folded
}
