//! The options of a comparison.

use std::fmt;
use std::time::Duration;

use prost_reflect::MessageDescriptor;

/// An option that applies at a path.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum PathOption {
    Ignoring,
    Only,
    Including,
    Unordered,
    KeyedBy(String),
    AllowingExtra,
    FloatTolerance(f64),
    TimeTolerance(Duration),
    Decoding(MessageDescriptor),
}

impl PathOption {
    /// The call that sets it at `path`.
    pub fn call(&self, path: &str) -> String {
        match self {
            Self::Ignoring => format!("ignoring([{path:?}])"),
            Self::Only => format!("only([{path:?}])"),
            Self::Including => format!("including([{path:?}])"),
            Self::Unordered => format!("unordered([{path:?}])"),
            Self::KeyedBy(key) => format!("keyed_by({path:?}, {key:?})"),
            Self::AllowingExtra => format!("allowing_extra([{path:?}])"),
            Self::FloatTolerance(margin) => format!("float_tolerance_at([{path:?}], {margin:?})"),
            Self::TimeTolerance(margin) => format!("time_tolerance_at([{path:?}], {margin:?})"),
            Self::Decoding(message) => format!("decoding::<{}>([{path:?}])", message.full_name()),
        }
    }
}

/// By how much values may differ.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tolerance {
    pub float_margin: Option<f64>,
    pub float_fraction: Option<f64>,
    pub time_margin: Option<Duration>,
}

impl Tolerance {
    pub fn applies_to_floats(&self) -> bool {
        self.float_margin.is_some() || self.float_fraction.is_some()
    }

    pub fn same_float(&self, a: f64, b: f64) -> bool {
        let relative = self.float_fraction.unwrap_or(0.0) * a.abs().max(b.abs());
        let margin = self.float_margin.unwrap_or(0.0).max(relative);
        let is_close = a.is_finite() && b.is_finite() && (a - b).abs() <= margin;
        a == b || is_close || (a.is_nan() && b.is_nan())
    }

    /// Each time is in seconds and nanoseconds. Returns false if there is no tolerance.
    pub fn excuses_time(&self, a: (i128, i128), b: (i128, i128)) -> bool {
        let gap = (a.0 - b.0) * 1_000_000_000 + (a.1 - b.1);
        self.time_margin.is_some_and(|margin| gap.unsigned_abs() <= margin.as_nanos())
    }
}

/// An option that applies to the whole message.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Setting {
    Partially,
    UnsetAsDefault,
    FloatTolerance(f64),
    RelativeFloatTolerance(f64),
    TimeTolerance(Duration),
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Partially => write!(f, "partially()"),
            Self::UnsetAsDefault => write!(f, "unset_as_default()"),
            Self::FloatTolerance(margin) => write!(f, "float_tolerance({margin:?})"),
            Self::RelativeFloatTolerance(part) => write!(f, "relative_float_tolerance({part:?})"),
            Self::TimeTolerance(margin) => write!(f, "time_tolerance({margin:?})"),
        }
    }
}
