//! The one walk over two messages that gives both the verdict and the differences.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Display, Write};

use super::align::{Pair, aligned, by_position};
use super::difference::Difference;
use super::options::PathOption;
use super::pairing::{by_key, unordered};
use super::path::Key;
use super::registry::is_redacted;
use super::render::{self, REDACTED};
use super::rules::Rules;
use super::scope::Scope;
use super::value::{Field, Message, Value};
use super::well_known::{ANY, ANY_TYPE_URL};

/// How much a walk finds out.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Effort {
    /// Stops at the first difference.
    Verdict,
    Count,
    Describe,
}

pub(super) struct Walk {
    effort: Effort,
    path: String,
    pub count: usize,
    pub differences: Vec<Difference>,
}

pub(super) fn same(expected: &Value, actual: &Value, scope: &Scope<'_>) -> bool {
    let mut walk = Walk::new(Effort::Verdict);
    walk.value(expected, actual, scope);
    walk.count == 0
}

pub(super) fn distance(expected: &Value, actual: &Value, scope: &Scope<'_>) -> usize {
    let mut walk = Walk::new(Effort::Count);
    walk.value(expected, actual, scope);
    walk.count
}

impl Walk {
    pub fn new(effort: Effort) -> Self {
        Self { effort, path: String::new(), count: 0, differences: Vec::new() }
    }

    fn is_done(&self) -> bool {
        self.effort == Effort::Verdict && self.count > 0
    }

    /// `sides` gives the expected and the actual value as text.
    fn differ(&mut self, sides: impl FnOnce() -> (String, String)) {
        self.count += 1;
        if self.effort == Effort::Describe {
            let (expected, actual) = sides();
            let path = self.path.trim_start_matches('.');
            self.differences
                .push(Difference::new(path, format!("expected {expected}, got {actual}")));
        }
    }

    fn at(&mut self, step: impl Display, visit: impl FnOnce(&mut Self)) {
        let length = self.path.len();
        if self.effort == Effort::Describe {
            let _ = write!(self.path, "{step}");
        }
        visit(self);
        self.path.truncate(length);
    }

    fn value(&mut self, expected: &Value, actual: &Value, scope: &Scope<'_>) {
        match (expected, actual) {
            (Value::Message(expected), Value::Message(actual)) => {
                self.message(expected, actual, scope)
            }
            (Value::List(expected), Value::List(actual)) => self.list(expected, actual, scope),
            (Value::Map(expected), Value::Map(actual)) => self.map(expected, actual, scope),
            _ if same_scalar(expected, actual, scope.rules) => {}
            _ => self.differ(|| render::contrast(expected, actual)),
        }
    }

    /// Compares two values of which one may be missing. `absent` is the word for that.
    fn optional(&mut self, sides: [Option<&Value>; 2], absent: &str, scope: &Scope<'_>) {
        match sides {
            [Some(expected), Some(actual)] => self.value(expected, actual, scope),
            _ => self.differ(|| sides.map(|side| side.map_or(absent.into(), render::value)).into()),
        }
    }

    pub fn message(&mut self, expected: &Message, actual: &Message, scope: &Scope<'_>) {
        let scope = &scope.inside(expected);
        let times = expected.as_time().zip(actual.as_time());
        if times.is_some_and(|(expected, actual)| same_time(expected, actual, scope.rules)) {
            return;
        }
        let is_any = expected.is(ANY);
        if is_any && !self.same_payload_type(expected, actual, scope) {
            return;
        }
        let first_difference = self.differences.len();
        for (field, sides) in side_by_side(expected, actual) {
            if self.is_done() {
                return;
            }
            if let Some(scope) =
                scope.field(field).filter(|_| !is_any || field.number != ANY_TYPE_URL)
            {
                self.at(format_args!(".{}", field.name()), |walk| walk.field(field, sides, &scope));
            }
        }
        // Seconds and nanoseconds alone tell a reader little.
        if times.is_some()
            && self.differences.len() > first_difference
            && let (Some(expected), Some(actual)) = (render::time(expected), render::time(actual))
        {
            for difference in &mut self.differences[first_difference..] {
                *difference = Difference::new(
                    difference.path(),
                    format!("expected {expected}, got {actual}"),
                );
            }
        }
    }

    /// Compares the type URLs of two `Any`s, also where `only` names nothing but the payload.
    fn same_payload_type(
        &mut self,
        expected: &Message,
        actual: &Message,
        scope: &Scope<'_>,
    ) -> bool {
        let urls = [expected.type_url(), actual.type_url()];
        let is_unasked = scope.is_partial && urls[0].is_empty() && !scope.leads_to_including();
        if urls[0] != urls[1] && !is_unasked && !scope.ignores_field("type_url") {
            let [expected, actual] = urls.map(|url| Value::Text(url.to_owned()));
            self.at(".type_url", |walk| walk.differ(|| render::contrast(&expected, &actual)));
        }
        is_unasked || expected.payload_type_name() == actual.payload_type_name()
    }

    fn field(&mut self, field: &Field, sides: [Option<&Value>; 2], scope: &Scope<'_>) {
        let is_unexpected = sides[0].is_none();
        if scope.is_partial && is_unexpected && !scope.leads_to_including() {
            return;
        }
        let Some(descriptor) = &field.descriptor else {
            return self.optional(sides, "unset", scope);
        };
        if self.effort == Effort::Describe && is_redacted(descriptor) {
            // One line for the whole field, since even a path can show a map key.
            let mut verdict = Self::new(Effort::Verdict);
            verdict.field(field, sides, scope);
            if verdict.count > 0 {
                self.differ(|| (REDACTED.to_owned(), format!("another {REDACTED}")));
            }
            return;
        }
        // On the way down to the fields that count, a parent that the test left out is no difference.
        let is_on_the_way = is_unexpected && (!scope.is_selected || scope.is_partial);
        let reads_as_default = sides.iter().any(Option::is_none)
            && (!descriptor.supports_presence() || scope.rules.unset_as_default || is_on_the_way);
        let default = reads_as_default.then(|| Value::default_of(descriptor));
        self.optional(sides.map(|side| side.or(default.as_ref())), "unset", scope);
    }

    fn map(
        &mut self,
        expected: &BTreeMap<Key, Value>,
        actual: &BTreeMap<Key, Value>,
        scope: &Scope<'_>,
    ) {
        let mut keys: BTreeSet<&Key> = expected.keys().collect();
        if !scope.has(&PathOption::AllowingExtra) {
            keys.extend(actual.keys());
        }
        for key in keys {
            self.entry(key, [expected.get(key), actual.get(key)], scope);
        }
    }

    fn entry(&mut self, key: &Key, sides: [Option<&Value>; 2], collection: &Scope<'_>) {
        if let Some(scope) = collection.entry(key).filter(|_| !self.is_done()) {
            self.at(format_args!("[{key}]"), |walk| walk.optional(sides, "nothing", &scope));
        }
    }

    fn list(&mut self, expected: &[Value], actual: &[Value], scope: &Scope<'_>) {
        let allows_extra = scope.has(&PathOption::AllowingExtra);
        // An ignored index can excuse a difference, so then even a verdict needs the pairs.
        let needs_pairs = self.effort != Effort::Verdict || scope.has_entry_rules();
        // Pairs are found without the rules for single indices: ignoring a path that a diff
        // printed then leaves them as they were.
        let pairs = match scope.any_entry().filter(|_| !scope.selects_entries()) {
            None => by_position(0..expected.len(), 0..actual.len()),
            Some(element) => match scope.list_key() {
                Some(key) => by_key(expected, actual, key, &element, needs_pairs),
                None if scope.has(&PathOption::Unordered) => {
                    unordered(expected, actual, &element, needs_pairs)
                }
                None if !scope.has_entry_rules() && in_order(expected, actual, scope) => return,
                None if !needs_pairs => return self.count += 1,
                None => {
                    let pairs = aligned(expected, actual, &element);
                    let is_shifted = pairs.iter().any(|pair| pair.expected != pair.actual);
                    if is_shifted && scope.has_entry_rules() && in_order(expected, actual, scope) {
                        return;
                    }
                    pairs
                }
            },
        };
        for Pair { expected: left, actual: right } in pairs {
            if let Some(index) = left.or(right.filter(|_| !allows_extra)) {
                let sides = [left.map(|i| &expected[i]), right.map(|i| &actual[i])];
                self.entry(&Key::index(index), sides, scope);
            }
        }
    }
}

/// Whether `actual` has the expected elements in order, with others between them if allowed.
fn in_order(expected: &[Value], actual: &[Value], list: &Scope<'_>) -> bool {
    let allows_extra = list.has(&PathOption::AllowingExtra);
    if !allows_extra && expected.len() != actual.len() {
        return false;
    }
    let mut remaining = actual.iter();
    expected.iter().enumerate().all(|(index, expected)| {
        let scope = list.entry(&Key::index(index));
        let fits =
            |actual: &Value| scope.as_ref().is_none_or(|scope| same(expected, actual, scope));
        if allows_extra { remaining.any(fits) } else { remaining.next().is_some_and(fits) }
    })
}

/// Each field that either message sets, by number, with its value on each side.
fn side_by_side<'m>(
    expected: &'m Message,
    actual: &'m Message,
) -> impl Iterator<Item = (&'m Field, [Option<&'m Value>; 2])> {
    let mut sides = [expected, actual].map(|message| message.fields.iter().peekable());
    std::iter::from_fn(move || {
        let next = sides.iter_mut().filter_map(|side| side.peek().copied());
        let first = next.min_by_key(|field| field.number)?;
        let taken = sides.each_mut().map(|side| side.next_if(|field| field.number == first.number));
        Some((first, taken.map(|field| field.map(|field| &field.value))))
    })
}

fn same_scalar(expected: &Value, actual: &Value, rules: &Rules) -> bool {
    match (expected, actual) {
        (Value::Bool(a), Value::Bool(b)) => a == b,
        (Value::Int(a), Value::Int(b)) => a == b,
        (Value::Enum(a, _), Value::Enum(b, _)) => a == b,
        (Value::Text(a), Value::Text(b)) => a == b,
        (Value::Bytes(a), Value::Bytes(b)) => a == b,
        (Value::Float { number: a, .. }, Value::Float { number: b, .. }) => {
            let relative = rules.float_fraction.unwrap_or(0.0) * a.abs().max(b.abs());
            let margin = rules.float_margin.unwrap_or(0.0).max(relative);
            let is_close = a.is_finite() && b.is_finite() && (a - b).abs() <= margin;
            a == b || is_close || (a.is_nan() && b.is_nan())
        }
        _ => false,
    }
}

fn same_time(expected: (i128, i128), actual: (i128, i128), rules: &Rules) -> bool {
    let gap = (expected.0 - actual.0) * 1_000_000_000 + (expected.1 - actual.1);
    rules.time_margin.is_some_and(|margin| gap.unsigned_abs() <= margin.as_nanos())
}
