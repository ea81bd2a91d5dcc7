//! The options of [`ProtoEq`].

use std::time::Duration;

use super::proto_eq::ProtoEq;
use super::traits::ProtoMessage;
use crate::comparison::round_trip::RoundTrip;
use crate::options::kinds::{PathOption, Setting};
use crate::schema::registry::descriptor_of;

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

    /// Leaves out each value of this message or enum type, at any depth, inside an `Any` too. A list
    /// or a map of such values is left out whole.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::Order, proto_text};
    /// let order = Order { placed_at: Some(std::time::SystemTime::now().into()), ..Order::default() };
    /// assert_that!(order, proto_text("").ignoring_type("google.protobuf.Timestamp"));
    /// ```
    #[track_caller]
    pub fn ignoring_type(self, full_name: impl AsRef<str>) -> Self {
        self.with_option(|own, expected| own.ignore_in_type(full_name.as_ref(), None, expected))
    }

    /// Leaves out these paths in each message of this type, at any depth.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::{Line, Order}, proto_text};
    /// # let order = Order { lines: vec![Line { sku: "tea".into(), count: 2 }], ..Order::default() };
    /// assert_that!(order, proto_text("lines { sku: 'tea' }").ignoring_fields("shop.Line", ["count"]));
    /// ```
    #[track_caller]
    pub fn ignoring_fields(
        self,
        full_name: impl AsRef<str>,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        self.with_option(|own, expected| {
            for path in owned(paths) {
                own.ignore_in_type(full_name.as_ref(), Some(path), expected)?;
            }
            Ok(())
        })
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

    /// Compares only the fields that a text writes, or that a struct sets.
    ///
    /// **A struct's `0`, `false` or `""` is not checked**, since it looks like an unset
    /// field, unless the field has presence. Name it in [`including`](Self::including), or write it
    /// in [`proto_text`](crate::proto_text). A matcher that would check nothing at all panics.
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
    /// # use protomock::{demo::Line, proto_eq};
    /// let sold_out = proto_eq(Line::default()).partially().including(["count"]);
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
    /// Elements that only a tolerance or a partial match distinguishes are compared each with each.
    /// Matching panics beyond 1,000 by 1,000 of them.
    #[track_caller]
    pub fn unordered(self, paths: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        self.at_paths(PathOption::Unordered, paths)
    }

    /// Pairs the messages of the list at `path` by the value at `key`, in any order. The key is a
    /// path too, such as `sku`, `item.id` or `labels["name"]`.
    ///
    /// ```
    /// # use protomock::{demo::{Line, Order}, proto_text};
    /// # let lines = vec![Line { sku: "jam".into(), count: 0 }, Line { sku: "tea".into(), count: 2 }];
    /// # let order = Order { lines, ..Order::default() };
    /// let matcher = proto_text("lines { sku: 'tea' count: 1 } lines { sku: 'jam' }");
    /// let differences = matcher.keyed_by("lines", "sku").diff(&order);
    /// assert_eq!(differences[0].to_string(), r#"lines[0].count: expected 1, got 2 (at sku "tea")"#);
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

    /// Lets each float at or below these paths differ by up to `margin`, whatever tolerance holds
    /// elsewhere.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::Order, proto_text};
    /// let order = Order { discount: 0.1 + 0.2, ..Order::default() };
    /// assert_that!(order, proto_text("discount: 0.3").float_tolerance_at(["discount"], 1e-9));
    /// ```
    #[track_caller]
    pub fn float_tolerance_at(
        self,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
        margin: f64,
    ) -> Self {
        self.at_paths(PathOption::FloatTolerance(margin), paths)
    }

    /// Lets each `Timestamp` and `Duration` at or below these paths differ by up to `margin`,
    /// whatever tolerance holds elsewhere.
    ///
    /// ```
    /// # use protomock::{assert_that, demo::Order, proto_text};
    /// # use std::time::Duration;
    /// # let placed_at = Some(prost_types::Timestamp { seconds: 101, nanos: 0 });
    /// # let order = Order { placed_at, ..Order::default() };
    /// let matcher = proto_text("placed_at { seconds: 100 }");
    /// assert_that!(order, matcher.time_tolerance_at(["placed_at"], Duration::from_secs(1)));
    /// ```
    #[track_caller]
    pub fn time_tolerance_at(
        self,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
        margin: Duration,
    ) -> Self {
        self.at_paths(PathOption::TimeTolerance(margin), paths)
    }

    /// Compares these `bytes` fields as encoded messages of the type `M`. Paths and diffs go on
    /// inside them. Bytes that are no `M` never match.
    ///
    /// ```
    /// # use protomock::{demo::Line, proto_eq};
    /// use prost::Message;
    ///
    /// let encoded = |count| Line { sku: "tea".into(), count }.encode_to_vec();
    /// let differences = proto_eq(encoded(1)).decoding::<Line>(["value"]).diff(&encoded(2));
    /// assert_eq!(differences[0].to_string(), "value.count: expected 1, got 2");
    /// ```
    #[track_caller]
    pub fn decoding<M: ProtoMessage>(
        self,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        self.with_option(|own, expected| {
            own.add(&PathOption::Decoding(descriptor_of::<M>()?), owned(paths), expected)
        })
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

    #[track_caller]
    fn set(self, setting: Setting) -> Self {
        self.with_option(|own, _| own.set(setting))
    }

    #[track_caller]
    fn at_paths(
        self,
        option: PathOption,
        paths: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Self {
        self.with_option(|own, expected| {
            let paths = owned(paths);
            own.add(&option, paths.clone(), expected)?;
            if option == PathOption::Ignoring {
                return Ok(());
            }
            let descriptor = descriptor_of::<T>()?;
            let round_trip = RoundTrip::of::<T>();
            for path in &paths {
                round_trip.check_named(&descriptor, path)?;
            }
            Ok(())
        })
    }
}

fn owned(paths: impl IntoIterator<Item = impl AsRef<str>>) -> Vec<String> {
    paths.into_iter().map(|path| path.as_ref().to_owned()).collect()
}
