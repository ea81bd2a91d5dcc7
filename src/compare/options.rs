//! The options of a comparison.

use std::fmt;
use std::time::Duration;

/// An option that applies at a path.
#[derive(Debug, Clone, PartialEq)]
pub(crate) enum PathOption {
    Ignoring,
    Only,
    Including,
    Unordered,
    KeyedBy(String),
    AllowingExtra,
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
