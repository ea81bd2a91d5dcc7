//! What a walk has found, in words.

use std::collections::BTreeMap;
use std::fmt;

use crate::options::kinds::PathOption;
use crate::text::one_line;
use crate::tree::path::{self, Step};

/// The most differences that a report prints.
pub const ENOUGH: usize = 40;

#[derive(Default, Debug)]
pub struct Findings {
    /// The number of differences, described or not.
    pub count: usize,
    pub differences: Vec<Difference>,
    /// The options that would do away with differences, by their paths.
    remedies: BTreeMap<String, PathOption>,
}

impl Findings {
    /// One difference, which concerns all that is at `path`.
    pub(crate) fn whole(path: &str, text: String) -> Self {
        Self { count: 1, differences: vec![Difference::new(path, text)], ..Self::default() }
    }

    pub(crate) fn suggest(&mut self, path: &str, option: PathOption) {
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
pub(crate) fn rounding_margin(a: f64, b: f64) -> Option<f64> {
    // Allow a few steps of an `f32`, since a `double` has often been one on its way.
    const RELATIVE: f64 = 4.0 * f32::EPSILON as f64;
    const NEAR_ZERO: f64 = 1e-12;
    let gap = (a - b).abs();
    let is_rounding = gap <= RELATIVE * a.abs().max(b.abs()) || (a * b == 0.0 && gap <= NEAR_ZERO);
    let exponent = gap.log10().floor() + 1.0;
    format!("1e{exponent}").parse().ok().filter(|_| is_rounding)
}

/// One place where two messages differ. It prints as one line, unless it shows a long message.
///
/// ```
/// use protomock::{demo::Line, proto_eq};
///
/// let expected = Line { sku: "tea".into(), count: 41 };
/// let differences = proto_eq(expected).diff(&Line { sku: "tea".into(), count: 42 });
///
/// assert_eq!(differences[0].path(), "count");
/// assert_eq!(differences[0].to_string(), "count: expected 41, got 42");
/// ```
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Difference {
    path: String,
    /// How much of the path is printed. The parts of a timestamp, for one, print as the whole.
    shown: usize,
    text: String,
}

impl Difference {
    pub(crate) fn new(path: &str, text: String) -> Self {
        Self { path: path.to_owned(), shown: path.len(), text }
    }

    /// Prints as `text`, at `outer`, which is the beginning of its path.
    pub(crate) fn show_at(&mut self, outer: &str, text: &str) {
        (self.shown, self.text) = (outer.len(), text.to_owned());
    }

    /// The path of the field, in the form that [`ignoring`](crate::ProtoEq::ignoring) takes. It is
    /// empty when the messages could only be compared whole.
    pub fn path(&self) -> &str {
        &self.path
    }
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.shown > 0 {
            write!(f, "{}: ", one_line(&self.path[..self.shown]))?;
        }
        f.write_str(&self.text)
    }
}
