use std::fmt;
use std::ops::{
    Bound, Range, RangeBounds, RangeFrom, RangeFull, RangeInclusive, RangeTo, RangeToInclusive,
};

use crate::text::counted;

/// What [`times`](crate::ExpectationBuilder::times) takes: a `usize`, or any range of them.
///
/// ```
/// # use protomock::{Controller, demo::*};
/// # let ctrl = Controller::new();
/// # let mock = MockGreeterClient::new(&ctrl);
/// mock.expect_say_hello().times(..=3).returns(HelloReply::default());
/// ```
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a number of calls",
    note = "pass a `usize` or a range of them, such as `2`, `1..=5`, `1..` or `..`"
)]
pub trait Times: Bounds {}

pub trait Bounds {
    fn bounds(&self) -> (Bound<&usize>, Bound<&usize>);
}

impl Times for usize {}

impl Bounds for usize {
    fn bounds(&self) -> (Bound<&usize>, Bound<&usize>) {
        (Bound::Included(self), Bound::Included(self))
    }
}

macro_rules! ranges {
    ($($range:ty),+) => {$(
        impl Times for $range {}

        impl Bounds for $range {
            fn bounds(&self) -> (Bound<&usize>, Bound<&usize>) {
                (self.start_bound(), self.end_bound())
            }
        }
    )+};
}

ranges! {
    Range<usize>, RangeInclusive<usize>, RangeFrom<usize>, RangeTo<usize>, RangeToInclusive<usize>,
    RangeFull
}

/// The least and the most calls that an expectation takes.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Count {
    pub min: usize,
    pub max: usize,
}

impl Count {
    pub const ANY: Self = Self { min: 0, max: usize::MAX };

    pub const fn exactly(calls: usize) -> Self {
        Self { min: calls, max: calls }
    }

    /// Returns `None` for an empty range.
    pub fn new(times: &impl Times) -> Option<Self> {
        let (start, end) = times.bounds();
        let min = match start {
            Bound::Included(min) => *min,
            Bound::Excluded(below) => below.checked_add(1)?,
            Bound::Unbounded => 0,
        };
        let max = match end {
            Bound::Included(max) => *max,
            Bound::Excluded(above) => above.checked_sub(1)?,
            Bound::Unbounded => usize::MAX,
        };
        (min <= max).then_some(Self { min, max })
    }

    pub fn is_unlimited(self) -> bool {
        self.max == usize::MAX
    }
}

impl fmt::Display for Count {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_unlimited() {
            write!(f, "at least {}", counted(self.min, "call"))
        } else if self.min == self.max {
            f.write_str(&counted(self.min, "call"))
        } else {
            write!(f, "{} to {} calls", self.min, self.max)
        }
    }
}
