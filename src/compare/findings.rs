//! What a walk has found, in words.

use std::collections::BTreeMap;

use super::difference::Difference;
use super::options::PathOption;
use super::path::{self, Step};

/// How many differences a report could have a use for.
pub(crate) const ENOUGH: usize = 40;

#[derive(Default)]
pub(crate) struct Findings {
    /// The number of differences, described or not.
    pub count: usize,
    pub differences: Vec<Difference>,
    /// The options that would do away with differences, by their paths.
    remedies: BTreeMap<String, PathOption>,
}

impl Findings {
    /// One difference, which concerns all that is at `path`.
    pub(super) fn whole(path: &str, text: String) -> Self {
        Self { count: 1, differences: vec![Difference::new(path, text)], ..Self::default() }
    }

    pub(super) fn suggest(&mut self, path: &str, option: PathOption) {
        let steps = path::parse(path).unwrap_or_default().into_iter();
        let names =
            steps.filter_map(|step| if let Step::Field(name) = step { Some(name) } else { None });
        let remedy = self.remedies.entry(Vec::from_iter(names).join(".")).or_insert(option.clone());
        if let (PathOption::FloatTolerance(margin), PathOption::FloatTolerance(other)) =
            (remedy, option)
        {
            *margin = margin.max(other);
        }
    }

    /// The differences, those that print alike once.
    pub fn lines(&self) -> Vec<String> {
        let mut lines: Vec<String> = self.differences.iter().map(Difference::to_string).collect();
        lines.dedup();
        lines
    }

    pub fn remedies(&self) -> impl Iterator<Item = String> {
        self.remedies.iter().map(|(path, option)| {
            let cause = match option {
                PathOption::Unordered => "its order",
                _ => "rounding",
            };
            format!("`{path}` differs only by {cause}; to allow that, add .{}", option.call(path))
        })
    }
}

/// A round margin that covers the gap between two floats, if rounding can explain that gap.
pub(super) fn rounding_margin(a: f64, b: f64) -> Option<f64> {
    // A few steps of an `f32`, which is what a `double` often was on its way.
    const RELATIVE: f64 = 4.0 * f32::EPSILON as f64;
    const NEAR_ZERO: f64 = 1e-12;
    let gap = (a - b).abs();
    let is_rounding = gap <= RELATIVE * a.abs().max(b.abs()) || (a * b == 0.0 && gap <= NEAR_ZERO);
    let exponent = gap.log10().floor() + 1.0;
    format!("1e{exponent}").parse().ok().filter(|_| is_rounding)
}
