//! The matcher of whole messages. Its options are in `options`.

use std::any::Any;
use std::borrow::Cow;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use predicates::Predicate;
use predicates::reflection::{Case, PredicateReflection};
use prost_reflect::MessageDescriptor;

use super::explain::{Explanation, Parameters, case_for, discreet};
use super::traits::ProtoMessage;
use crate::comparison::canonical::{Canonical, Hashing};
use crate::comparison::expected::Comparison;
use crate::comparison::round_trip::RoundTrip;
use crate::format::parse::{Parsed, SyntaxError, parse_json, parse_text};
use crate::print::findings::{Difference, ENOUGH, Findings};
use crate::schema::descriptor_set::RustType;
use crate::schema::registry::descriptor_of;
use crate::text::Site;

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
    ProtoEq::new(Comparison::new(&expected), expected)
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
    written("proto_text", parse_text, text)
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
    written("proto_json", parse_json, json)
}

#[track_caller]
fn written<T: ProtoMessage>(caller: &str, parse: Parser, text: &str) -> ProtoEq<T> {
    let (expected, parsed) = read(caller, parse, text);
    ProtoEq::new(Comparison::written(&expected, parsed), expected)
}

type Parser = fn(&MessageDescriptor, &str) -> Result<Parsed, SyntaxError>;

#[track_caller]
pub(super) fn read<T: ProtoMessage>(caller: &str, parse: Parser, text: &str) -> (T, Parsed) {
    let message = descriptor_of::<T>().and_then(|descriptor| {
        let name = descriptor.full_name();
        let parsed = parse(&descriptor, text).map_err(|cause| format!("not a {name}: {cause}"))?;
        RoundTrip::of::<T>().check_written(&parsed)?;
        Ok((T::decode(parsed.encoded.clone()).map_err(|cause| cause.to_string())?, parsed))
    });
    match message {
        Ok(message) => message,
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
    /// They have run on `expected` already.
    normalizers: Vec<Normalizer<T>>,
}

type Normalize<T> = dyn Fn(&mut T) + Send + Sync;
/// A closure must not cost `ProtoEq` its unwind safety.
type Normalizer<T> = Arc<AssertUnwindSafe<Box<Normalize<T>>>>;

impl<T: ProtoMessage> ProtoEq<T> {
    fn new(comparison: Comparison, expected: T) -> Self {
        Self { expected, comparison, flaw: None, normalizers: Vec::new() }
    }

    /// Runs `normalize` on a copy of each side before they are compared. It needs no schema, so it also
    /// works on the types of other crates: clear what is to be ignored, and sort what has no order.
    ///
    /// ```
    /// use protomock::{assert_that, demo::Line, proto_eq};
    ///
    /// let any_count = proto_eq(Line { sku: "tea".into(), count: 0 }).normalizing(|line| line.count = 0);
    /// assert_that!(Line { sku: "tea".into(), count: 2 }, any_count);
    /// ```
    #[track_caller]
    pub fn normalizing(mut self, normalize: impl Fn(&mut T) + Send + Sync + 'static) -> Self
    where
        T: fmt::Debug,
    {
        RustType::of::<T>().register_printer();
        let before = self.expected.encode_to_vec();
        normalize(&mut self.expected);
        let change = |encoded: &[u8]| {
            let mut message = T::decode(encoded).ok()?;
            // The closure may not be ready for a message that the test never wrote.
            catch_unwind(AssertUnwindSafe(|| normalize(&mut message))).ok()?;
            Some(message.encode_to_vec())
        };
        self.comparison.replace_expected(&self.expected, before, &change);
        self.normalizers.push(Arc::new(AssertUnwindSafe(Box::new(normalize))));
        self.with_option(|_, _| Ok(()))
    }

    fn normalized<'a>(&self, actual: &'a T) -> Cow<'a, T> {
        let mut actual = Cow::Borrowed(actual);
        for normalize in &self.normalizers {
            normalize.0(actual.to_mut());
        }
        actual
    }

    /// Every difference from `actual`. It is empty exactly when `actual` matches.
    ///
    /// ```
    /// # use protomock::proto_eq;
    /// assert_eq!(proto_eq(1).diff(&2)[0].to_string(), "value: expected 1, got 2");
    /// ```
    #[track_caller]
    pub fn diff(&self, actual: &T) -> Vec<Difference> {
        self.findings(actual, usize::MAX).differences
    }

    #[track_caller]
    fn findings(&self, actual: &T, limit: usize) -> Findings {
        self.panic_if_flawed();
        let actual = self.normalized(actual);
        if self.expected == *actual {
            return Findings::default();
        }
        let expected = || self.expected.encode_to_vec();
        self.comparison.findings(&expected, &|| actual.encode_to_vec(), limit)
    }

    #[inline]
    fn matches(&self, actual: &T) -> bool {
        self.panic_if_flawed();
        let actual = self.normalized(actual);
        self.expected == *actual || self.matches_by_schema(&actual, &Canonical::default())
    }

    #[cold]
    fn matches_by_schema(&self, actual: &T, canonical: &Canonical) -> bool {
        self.comparison.matches(
            &|| self.expected.encode_to_vec(),
            &|| actual.encode_to_vec(),
            canonical,
        )
    }

    #[inline]
    #[track_caller]
    fn panic_if_flawed(&self) {
        if let Some(flaw) = &self.flaw {
            panic!("{flaw}");
        }
    }

    /// Adds an option, or panics at the caller's line.
    #[track_caller]
    pub(super) fn with_option(
        mut self,
        add: impl FnOnce(&mut Comparison, &dyn Fn() -> Vec<u8>) -> Result<(), String>,
    ) -> Self {
        if let Err(cause) = add(&mut self.comparison, &|| self.expected.encode_to_vec()) {
            panic!("proto_eq: {cause}");
        }
        let site = Site::caller();
        let flaw = self.comparison.flaw(&|| self.expected.encode_to_vec());
        self.flaw = flaw.map(|flaw| format!("proto_eq at {}: {flaw}", site));
        self
    }
}

impl<T: ProtoMessage> Exact for ProtoEq<T> {
    fn accepts(&self, message: &dyn Any, canonical: &Canonical) -> bool {
        let Some(actual) = message.downcast_ref::<T>() else { return false };
        // The shared tree is that of the message as it was sent.
        if self.normalizers.is_empty() {
            self.expected == *actual || self.matches_by_schema(actual, canonical)
        } else {
            self.matches(actual)
        }
    }

    fn hash(&self) -> Option<(Hashing, u64)> {
        self.normalizers
            .is_empty()
            .then(|| self.comparison.hash(&|| self.expected.encode_to_vec()))?
    }
}

impl<T: ProtoMessage> Predicate<T> for ProtoEq<T> {
    #[inline]
    fn eval(&self, actual: &T) -> bool {
        self.matches(actual)
    }

    fn find_case<'a>(&'a self, wanted: bool, actual: &T) -> Option<Case<'a>> {
        let found = self.findings(actual, ENOUGH);
        case_for(self, wanted, found.count == 0, || Explanation::from(&found))
    }
}

#[cfg(feature = "tonic")]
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
        f.write_str(&self.comparison.describe(&|| self.expected.encode_to_vec()))?;
        f.write_str(if self.normalizers.is_empty() { "" } else { ".normalizing(..)" })
    }
}

impl<T: ProtoMessage> fmt::Debug for ProtoEq<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "ProtoEq({self})")
    }
}

/// A [`ProtoEq`] with its type erased. A mock uses it to share work between many expectations.
pub trait Exact {
    /// `canonical` keeps the tree of `message` for other matchers.
    fn accepts(&self, message: &dyn Any, canonical: &Canonical) -> bool;

    /// What each message that it accepts hashes to.
    fn hash(&self) -> Option<(Hashing, u64)>;
}
