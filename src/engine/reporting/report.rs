//! The failures of one controller.

use std::error::Error;
use std::fmt;

use super::failure::Failure;
use crate::engine::rule::NodeId;
use crate::text::{counted, indented};

/// Failures in the order in which they came, with equal ones folded and a bounded number kept.
#[derive(Debug, Clone, Default)]
pub(in crate::engine) struct Failures {
    kept: Vec<(Failure, usize)>,
    omitted: usize,
    /// The part of `omitted` that the next verification would find again.
    omitted_by_verifying: usize,
}

impl Failures {
    pub fn is_empty(&self) -> bool {
        self.kept.is_empty() && self.omitted == 0
    }

    #[cfg(feature = "transport")]
    pub fn iter(&self) -> impl Iterator<Item = &Failure> {
        self.kept.iter().map(|(failure, _)| failure)
    }

    #[cfg(feature = "transport")]
    pub fn total(&self) -> usize {
        self.omitted + self.kept.iter().map(|(_, repeats)| repeats).sum::<usize>()
    }

    /// A report of the first failure alone.
    pub fn first(&self) -> Option<Report> {
        let kept = vec![self.kept.first()?.clone()];
        Some(Report(Self { kept, ..Self::default() }))
    }

    pub fn has_room(&self, limit: usize) -> bool {
        self.kept.len() < limit
    }

    /// How many unexpected calls name `id` as their closest candidate.
    pub fn near_misses_of(&self, id: NodeId) -> usize {
        let is_near = |failure: &Failure| failure.closest_candidate() == Some(id);
        self.kept.iter().filter(|(failure, _)| is_near(failure)).map(|(_, repeats)| repeats).sum()
    }

    /// Adds what a verification has found, unless an earlier one has found the same.
    pub fn merge(&mut self, found: Self, limit: usize) {
        let mut omitted = found.omitted;
        for (failure, repeats) in found.kept {
            let has_room = self.has_room(limit);
            match self.kept.iter_mut().find(|(kept, _)| *kept == failure) {
                Some((_, earlier)) => *earlier = repeats.max(*earlier),
                None if has_room => self.kept.push((failure, repeats)),
                None => omitted += repeats,
            }
        }
        // Omitted failures cannot be compared, so only those beyond the last verification's are new.
        self.omitted += omitted.saturating_sub(self.omitted_by_verifying);
        self.omitted_by_verifying = omitted.max(self.omitted_by_verifying);
    }

    pub fn add(&mut self, failure: Failure, limit: usize) {
        let has_room = self.has_room(limit);
        match self.kept.iter_mut().find(|(kept, _)| *kept == failure) {
            Some((_, repeats)) => *repeats += 1,
            None if has_room => self.kept.push((failure, 1)),
            None => self.omit(),
        }
    }

    pub fn omit(&mut self) {
        self.omitted += 1;
    }

    pub fn without(&self, shown: &Self) -> Self {
        let kept = self.kept.iter().filter(|entry| !shown.kept.contains(entry)).cloned().collect();
        Self { kept, omitted: self.omitted.saturating_sub(shown.omitted), ..*self }
    }

    pub fn into_result(self) -> Result<(), Report> {
        if self.is_empty() { Ok(()) } else { Err(Report(self)) }
    }
}

/// All that went wrong under one controller. `Display` and `Debug` both print it for a person.
///
/// ```
/// use protomock::{Controller, demo::*};
///
/// let ctrl = Controller::new();
/// MockGreeterClient::new(&ctrl).expect_say_hello().returns(HelloReply::default());
///
/// let report = ctrl.finish().unwrap_err();
/// assert!(report.to_string().starts_with("missing call to helloworld.Greeter/SayHello"));
/// ```
#[derive(Clone)]
pub struct Report(pub(in crate::engine) Failures);

impl Report {
    /// Returns `Ok` if there are none.
    pub(crate) fn of(failures: impl IntoIterator<Item = Failure>) -> Result<(), Self> {
        let kept = failures.into_iter().map(|failure| (failure, 1)).collect();
        Failures { kept, ..Failures::default() }.into_result()
    }

    #[cfg(feature = "transport")]
    pub(crate) fn failures(&self) -> impl Iterator<Item = &Failure> {
        self.0.iter()
    }

    /// What stands even if the test has stopped early. That is `None` if nothing does.
    #[cfg(feature = "transport")]
    pub(crate) fn without_omissions(self) -> Option<Self> {
        let Failures { mut kept, omitted, omitted_by_verifying } = self.0;
        kept.retain(|(failure, _)| !failure.is_an_omission());
        let omitted = omitted.saturating_sub(omitted_by_verifying);
        Failures { kept, omitted, omitted_by_verifying: 0 }.into_result().err()
    }

    /// All that [`without_omissions`](Self::without_omissions) leaves out.
    #[cfg(feature = "transport")]
    pub(crate) fn only_omissions(self) -> Option<Self> {
        let Failures { mut kept, omitted_by_verifying, .. } = self.0;
        kept.retain(|(failure, _)| failure.is_an_omission());
        Failures { kept, omitted: omitted_by_verifying, omitted_by_verifying }.into_result().err()
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut sections = Vec::new();
        for (index, (failure, repeats)) in self.0.kept.iter().enumerate() {
            let repeats = if *repeats > 1 { format!(" ({repeats} times)") } else { String::new() };
            let body = [call_lines(failure, &self.0.kept[..index]), failure.body()].concat();
            let lines = [failure.headline() + &repeats].into_iter().chain(indented(body));
            sections.push(lines.collect::<Vec<_>>().join("\n"));
        }
        if self.0.omitted > 0 {
            let omitted = counted(self.0.omitted, "more failure");
            sections.push(format!(".. and {omitted}; `Controller::with_failure_limit` shows more"));
        }
        f.write_str(&sections.join("\n\n"))
    }
}

/// The call of `failure`, and what sets it apart from the last of the `earlier` that prints alike.
fn call_lines(failure: &Failure, earlier: &[(Failure, usize)]) -> Vec<String> {
    let Some((rpc, call)) = failure.call() else { return Vec::new() };
    let others = earlier.iter().rev().filter_map(|(other, _)| other.call());
    let contrast = others.filter(|(to, _)| *to == rpc).find_map(|(_, other)| call.contrast(other));
    let mut lines = call.lines.clone();
    if let Some(contrast) = contrast.filter(|contrast| !contrast.is_empty()) {
        lines.push("compared with the last call above that looks the same, whose values stand as expected:".to_owned());
        lines.extend(indented(contrast));
    }
    lines
}

impl fmt::Debug for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Error for Report {}
