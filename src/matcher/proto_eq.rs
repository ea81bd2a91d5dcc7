use std::fmt;
use std::panic::Location;
use std::time::Duration;

use predicates::Predicate;
use predicates::reflection::{Case, PredicateReflection};
use prost_reflect::MessageDescriptor;

use super::explain::{Parameters, case_for, discreet};
use super::traits::ProtoMessage;
use crate::compare::{Comparison, Difference, PathOption, Setting, parse_json, parse_text};
use crate::text::file_and_line;

/// Matches a message that equals `expected`, and names each field that differs.
///
/// Unlike with `==`, NaN equals NaN, and an `Any` of a known type is compared by its content.
/// [`ProtoEq`] has the options.
///
/// ```
/// use protomock::{assert_that, demo::Order, proto_eq};
///
/// let order = Order { id: "a".into(), discount: f64::NAN, ..Order::default() };
/// assert_that!(order, proto_eq(order.clone()));
/// ```
pub fn proto_eq<T: ProtoMessage>(expected: T) -> ProtoEq<T> {
    ProtoEq { comparison: Comparison::new(&expected), expected, flaw: None }
}

/// [`proto_eq`] of a message in protobuf's text format.
///
/// ```
/// use protomock::{assert_that, demo::Line, proto_text};
///
/// assert_that!(Line { sku: "tea".into(), count: 2 }, proto_text("sku: 'tea' count: 2"));
/// ```
///
/// # Panics
/// With the line, the column and the cause, if `text` is not such a message.
#[track_caller]
pub fn proto_text<T: ProtoMessage>(text: &str) -> ProtoEq<T> {
    parsed("proto_text", |message| parse_text(message, text))
}

/// [`proto_eq`] of a message in protobuf's JSON form. Fields go by their JSON or their proto names.
///
/// ```
/// use protomock::{assert_that, demo::Line, proto_json};
///
/// assert_that!(Line { sku: "tea".into(), count: 2 }, proto_json(r#"{"sku": "tea", "count": 2}"#));
/// ```
///
/// # Panics
/// With the line, the column and the cause, if `json` is not such a message.
#[track_caller]
pub fn proto_json<T: ProtoMessage>(json: &str) -> ProtoEq<T> {
    parsed("proto_json", |message| parse_json(message, json))
}

#[track_caller]
fn parsed<T: ProtoMessage>(
    caller: &str,
    parse: impl FnOnce(&MessageDescriptor) -> Result<Vec<u8>, String>,
) -> ProtoEq<T> {
    let message = Comparison::new(&T::default()).required_schema().and_then(|schema| {
        let name = schema.descriptor.full_name();
        let bytes = parse(&schema.descriptor).map_err(|cause| format!("not a {name}: {cause}"))?;
        T::decode(bytes.as_slice()).map_err(|cause| cause.to_string())
    });
    match message {
        Ok(message) => proto_eq(message),
        Err(cause) => panic!("{caller}: {cause}"),
    }
}

/// The matcher that [`proto_eq`] returns. It matches a message, or a `tonic::Request` that holds one.
///
/// Paths use proto names: `item.size`, `lines[2].sku`, `labels["k"]`, and `extra.value.id` inside an
/// `Any`. A list or a map without an index stands for each of its elements, as in `lines.sku`.
///
/// ```
/// use protomock::{assert_that, demo::Order, proto_text};
/// # let order: Order = Order { id: "x7".into(), discount: 0.1001, ..Order::default() };
///
/// assert_that!(order, proto_text("discount: 0.1").ignoring(["id"]).float_tolerance(0.001));
/// ```
///
/// # Panics
/// Each option panics if it is misspelt, could apply to nothing, or contradicts another.
#[derive(Clone)]
#[must_use = "a matcher does nothing until it is given to `with` or to an assertion"]
pub struct ProtoEq<T> {
    expected: T,
    comparison: Comparison,
    flaw: Option<String>,
}

impl<T: ProtoMessage> ProtoEq<T> {
    /// Leaves these fields out. It takes any path that a diff prints.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::Line, proto_text};
    /// assert_that!(Line { sku: "tea".into(), count: 2 }, proto_text("sku: 'tea'").ignoring(["count"]));
    /// ```
    #[track_caller]
    pub fn ignoring(self, paths: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.at_paths(PathOption::Ignoring, paths)
    }

    /// Compares these fields and no others.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::Line, proto_text};
    /// assert_that!(Line { sku: "tea".into(), count: 2 }, proto_text("count: 2").only(["count"]));
    /// ```
    #[track_caller]
    pub fn only(self, paths: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.at_paths(PathOption::Only, paths)
    }

    /// Compares only the fields that the expected message sets.
    ///
    /// **An expected `0`, `false` or `""` is not checked**, since protobuf cannot tell it from an
    /// unset field, unless the field has presence. Name it in [`including`](Self::including). A
    /// matcher that would check nothing at all is refused.
    ///
    /// Lists and maps must still have the same elements and keys. A timestamp, a duration or a
    /// wrapper is compared whole.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::Line, proto_text};
    /// assert_that!(Line { sku: "tea".into(), count: 2 }, proto_text("sku: 'tea'").partially());
    /// ```
    #[track_caller]
    pub fn partially(self) -> Self {
        self.set(Setting::Partially)
    }

    /// With [`partially`](Self::partially), compares these fields in full, even at zero.
    ///
    /// ```
    /// # use protomock::{demo::Line, proto_text};
    /// let sold_out = proto_text("count: 0").partially().including(["count"]);
    /// assert_eq!(sold_out.diff(&Line { sku: "tea".into(), count: 2 }).len(), 1);
    /// ```
    #[track_caller]
    pub fn including(self, paths: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.at_paths(PathOption::Including, paths)
    }

    /// Lets the elements of these lists come in any order. Duplicates count.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::{Line, Order}, proto_text};
    /// # let lines = [2, 1].map(|count| Line { count, ..Line::default() }).into();
    /// # let order = Order { lines, ..Order::default() };
    /// assert_that!(order, proto_text("lines { count: 1 } lines { count: 2 }").unordered(["lines"]));
    /// ```
    ///
    /// # Panics
    /// Elements that only a tolerance or a partial match tells apart are compared each with each.
    /// Matching panics beyond 1,000 by 1,000 of them.
    #[track_caller]
    pub fn unordered(self, paths: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.at_paths(PathOption::Unordered, paths)
    }

    /// Pairs the messages of the list at `path` by their field `key`, in any order.
    ///
    /// ```
    /// # use protomock::{demo::{Line, Order}, proto_text};
    /// # let lines = vec![Line { sku: "jam".into(), count: 0 }, Line { sku: "tea".into(), count: 2 }];
    /// # let order = Order { lines, ..Order::default() };
    /// let matcher = proto_text("lines { sku: 'tea' count: 1 } lines { sku: 'jam' }");
    /// let differences = matcher.keyed_by("lines", "sku").diff(&order);
    /// assert_eq!(differences[0].to_string(), "lines[0].count: expected 1, got 2");
    /// ```
    #[track_caller]
    pub fn keyed_by(self, path: impl AsRef<str>, key: impl AsRef<str>) -> Self {
        self.at_paths(PathOption::KeyedBy(key.as_ref().to_owned()), [path])
    }

    /// Lets these lists or maps hold more than the expected elements.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::{Line, Order}, proto_text};
    /// # let lines = [2, 1].map(|count| Line { count, ..Line::default() }).into();
    /// # let order = Order { lines, ..Order::default() };
    /// assert_that!(order, proto_text("lines { count: 1 }").allowing_extra(["lines"]));
    /// ```
    #[track_caller]
    pub fn allowing_extra(self, paths: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.at_paths(PathOption::AllowingExtra, paths)
    }

    /// Lets each float differ by up to `margin`.
    ///
    /// ```
    /// # use protomock::{assert_that, proto_eq};
    /// assert_that!(0.1 + 0.2, proto_eq(0.3).float_tolerance(1e-9));
    /// ```
    #[track_caller]
    pub fn float_tolerance(self, margin: f64) -> Self {
        self.set(Setting::FloatTolerance(margin))
    }

    /// Lets each float differ by up to `fraction` of the larger magnitude. Together with
    /// [`float_tolerance`](Self::float_tolerance), either one is enough.
    ///
    /// ```
    /// # use protomock::{assert_that, proto_eq};
    /// assert_that!(1005.0, proto_eq(1000.0).relative_float_tolerance(0.01));
    /// ```
    #[track_caller]
    pub fn relative_float_tolerance(self, fraction: f64) -> Self {
        self.set(Setting::RelativeFloatTolerance(fraction))
    }

    /// Lets each `Timestamp` and `Duration` differ by up to `margin`.
    ///
    /// ```
    /// # use protomock::{assert_that, proto_eq};
    /// # use std::time::Duration;
    /// let at = |seconds| prost_types::Timestamp { seconds, nanos: 0 };
    /// assert_that!(at(101), proto_eq(at(100)).time_tolerance(Duration::from_secs(1)));
    /// ```
    #[track_caller]
    pub fn time_tolerance(self, margin: Duration) -> Self {
        self.set(Setting::TimeTolerance(margin))
    }

    /// Takes an unset field as equal to its default, and an absent message to an empty one.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::Order, proto_text};
    /// assert_that!(Order::default(), proto_text("placed_at {}").unset_as_default());
    /// ```
    #[track_caller]
    pub fn unset_as_default(self) -> Self {
        self.set(Setting::UnsetAsDefault)
    }

    /// Every difference from `actual`. It is empty exactly when `actual` matches.
    ///
    /// ```
    /// # use protomock::proto_eq;
    /// assert_eq!(proto_eq(1).diff(&2)[0].to_string(), "value: expected 1, got 2");
    /// ```
    #[track_caller]
    pub fn diff(&self, actual: &T) -> Vec<Difference> {
        self.refuse_if_flawed();
        if self.expected == *actual {
            return Vec::new();
        }
        self.comparison.differences(&|| self.expected.encode_to_vec(), &|| actual.encode_to_vec())
    }

    #[inline]
    fn matches(&self, actual: &T) -> bool {
        self.refuse_if_flawed();
        self.expected == *actual || self.matches_by_schema(actual)
    }

    #[cold]
    fn matches_by_schema(&self, actual: &T) -> bool {
        self.comparison.matches(&|| self.expected.encode_to_vec(), &|| actual.encode_to_vec())
    }

    #[inline]
    #[track_caller]
    fn refuse_if_flawed(&self) {
        if let Some(flaw) = &self.flaw {
            panic!("{flaw}");
        }
    }

    #[track_caller]
    fn set(mut self, setting: Setting) -> Self {
        let outcome = self.comparison.set(setting);
        self.checked(outcome)
    }

    #[track_caller]
    fn at_paths(
        mut self,
        option: PathOption,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        let paths = paths.into_iter().map(|path| path.as_ref().to_owned()).collect();
        let outcome = self.comparison.add(&option, paths, &|| self.expected.encode_to_vec());
        self.checked(outcome)
    }

    #[track_caller]
    fn checked(mut self, outcome: Result<(), String>) -> Self {
        if let Err(cause) = outcome {
            panic!("proto_eq: {cause}");
        }
        let site = Location::caller();
        let flaw = self.comparison.flaw(&|| self.expected.encode_to_vec());
        self.flaw = flaw.map(|flaw| format!("proto_eq at {}: {flaw}", file_and_line(site)));
        self
    }
}

impl<T: ProtoMessage> Predicate<T> for ProtoEq<T> {
    #[inline]
    fn eval(&self, actual: &T) -> bool {
        self.matches(actual)
    }

    fn find_case<'a>(&'a self, wanted: bool, actual: &T) -> Option<Case<'a>> {
        let differences = self.diff(actual);
        case_for(self, wanted, differences.is_empty(), || differences.iter().collect())
    }
}

impl<T: ProtoMessage> Predicate<tonic::Request<T>> for ProtoEq<T> {
    fn eval(&self, request: &tonic::Request<T>) -> bool {
        self.matches(request.get_ref())
    }

    fn find_case<'a>(&'a self, wanted: bool, request: &tonic::Request<T>) -> Option<Case<'a>> {
        self.find_case(wanted, request.get_ref())
    }
}

impl<T: ProtoMessage> PredicateReflection for ProtoEq<T> {
    fn parameters(&self) -> Parameters<'_> {
        discreet(self.flaw.as_ref())
    }
}

impl<T: ProtoMessage> fmt::Display for ProtoEq<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.comparison.describe(&|| self.expected.encode_to_vec()))
    }
}

impl<T: ProtoMessage> fmt::Debug for ProtoEq<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ProtoEq({self})")
    }
}
