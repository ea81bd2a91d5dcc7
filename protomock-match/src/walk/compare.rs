//! The one walk over two messages that gives both the verdict and the differences.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{Display, Write};

use super::align::{Judge, Pair, aligned, by_position};
use super::list_key::printed_key;
use super::pairing::{PAIRWISE_LIMIT, by_key, unordered};
use crate::options::kinds::PathOption;
use crate::options::scope::Scope;
use crate::print::findings::{Difference, Findings, rounding_margin};
use crate::print::render::{self, REDACTED};
use crate::schema::registry::is_redacted;
use crate::schema::well_known::{ANY, ANY_TYPE_URL, ANY_VALUE};
use crate::secrecy::how_secrets_differ;
use crate::tree::path::Key;
use crate::tree::value::{Field, Message, Value, has_presence};

/// How much a walk finds out.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Effort {
    /// Stops at the first difference.
    Verdict,
    /// Counts all differences, and describes this many.
    Describe(usize),
}

pub(crate) struct Walk {
    effort: Effort,
    path: String,
    /// The keys of the elements that the walk is in.
    keys: Vec<String>,
    pub found: Findings,
}

type Sides<'v> = [Option<&'v Value>; 2];

/// Lists are paired by comparing their elements, which is this walk again.
const JUDGE: Judge = Judge { same, distance };

fn same(expected: &Value, actual: &Value, scope: &Scope<'_>) -> bool {
    Walk::count(Effort::Verdict, |walk| walk.value(expected, actual, scope)) == 0
}

fn distance(expected: &Value, actual: &Value, scope: &Scope<'_>) -> usize {
    Walk::count(Effort::Describe(0), |walk| walk.value(expected, actual, scope))
}

impl Walk {
    pub fn new(effort: Effort) -> Self {
        Self { effort, path: String::new(), keys: Vec::new(), found: Findings::default() }
    }

    fn count(effort: Effort, visit: impl FnOnce(&mut Self)) -> usize {
        let mut walk = Self::new(effort);
        visit(&mut walk);
        walk.found.count
    }

    fn is_done(&self) -> bool {
        self.effort == Effort::Verdict && self.found.count > 0
    }

    fn is_describing(&self) -> bool {
        matches!(self.effort, Effort::Describe(limit) if self.found.count < limit)
    }

    fn note(&mut self, text: impl FnOnce() -> String) {
        if self.is_describing() {
            let difference = Difference::new(self.path(), self.with_keys(text()));
            self.found.differences.push(difference);
        }
        self.found.count += 1;
    }

    /// `sides` gives the expected and the actual value as text.
    fn differ(&mut self, sides: impl FnOnce() -> [String; 2]) {
        self.note(|| expected_and_got(sides()));
    }

    fn with_keys(&self, text: String) -> String {
        if self.keys.is_empty() { text } else { format!("{text} (at {})", self.keys.join(", ")) }
    }

    fn path(&self) -> &str {
        self.path.trim_start_matches('.')
    }

    fn suggest(&mut self, option: PathOption) {
        self.found.suggest(self.path.trim_start_matches('.'), option);
    }

    fn at(&mut self, step: impl Display, visit: impl FnOnce(&mut Self)) {
        let length = self.path.len();
        if self.is_describing() {
            let _ = write!(self.path, "{step}");
        }
        visit(self);
        self.path.truncate(length);
    }

    fn value(&mut self, expected: &Value, actual: &Value, scope: &Scope<'_>) {
        let is_same = match (expected, actual) {
            (Value::Message(a), Value::Message(b)) => return self.message(a, b, scope),
            (Value::List(a), Value::List(b)) => return self.list(a, b, scope),
            (Value::Map(a), Value::Map(b)) => return self.map(a, b, scope),
            (Value::Float { number: a, .. }, Value::Float { number: b, .. }) => {
                let is_same = scope.tolerance.same_float(*a, *b);
                let is_exact = !scope.tolerance.applies_to_floats();
                if !is_same
                    && is_exact
                    && self.is_describing()
                    && let Some(margin) = rounding_margin(*a, *b)
                {
                    self.suggest(PathOption::FloatTolerance(margin));
                }
                is_same
            }
            (Value::Bool(a), Value::Bool(b)) => a == b,
            (Value::Int(a), Value::Int(b)) => a == b,
            (Value::Enum(a, _), Value::Enum(b, _)) => a == b,
            (Value::Text(a), Value::Text(b)) => a == b,
            (Value::Bytes(a), Value::Bytes(b)) => a == b,
            _ => false,
        };
        if !is_same {
            self.differ(|| render::contrast(expected, actual));
        }
    }

    /// Compares two values that may be missing. `absent` is the word for that.
    fn optional(&mut self, sides: Sides<'_>, absent: &str, scope: &Scope<'_>) {
        match sides {
            [Some(expected), Some(actual)] => self.value(expected, actual, scope),
            [None, None] => {}
            _ => self.differ(|| sides.map(|side| side.map_or(absent.into(), render::value))),
        }
    }

    pub fn message(&mut self, expected: &Message, actual: &Message, scope: &Scope<'_>) {
        let Some(scope) = &scope.inside(expected) else { return };
        let times = expected.as_time().zip(actual.as_time());
        if times.is_some_and(|(expected, actual)| scope.tolerance.excuses_time(expected, actual)) {
            return;
        }
        let is_any = expected.is(ANY);
        if is_any && !self.same_payload_type(expected, actual, scope) {
            return self.payloads_as_bytes(expected, actual, scope);
        }
        let first = self.found.differences.len();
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
        let is_bare_wrapper = self.path.is_empty() && expected.is_wrapper();
        if self.found.differences.len() > first
            && !is_bare_wrapper
            && let Some(sides) = render::contrast_whole(expected, actual)
        {
            let path = self.path().to_owned();
            let text = self.with_keys(expected_and_got(sides));
            for part in &mut self.found.differences[first..] {
                part.show_at(&path, &text);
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
        let is_named = scope.leads_to_including() || scope.selects_fields();
        let is_unasked = scope.is_partial && expected.get(ANY_TYPE_URL).is_none() && !is_named;
        if urls[0] != urls[1] && !is_unasked && !scope.ignores_field("type_url") {
            let [expected, actual] = urls.map(|url| Value::Text(url.to_owned()));
            self.at(".type_url", |walk| walk.differ(|| render::contrast(&expected, &actual)));
        }
        is_unasked || expected.payload_type_name() == actual.payload_type_name()
    }

    /// Payloads of two types have no field in common.
    fn payloads_as_bytes(&mut self, expected: &Message, actual: &Message, scope: &Scope<'_>) {
        let mut fields = side_by_side(expected, actual);
        let Some((field, sides)) = fields.find(|(field, _)| field.number == ANY_VALUE) else {
            return;
        };
        let bytes = [expected, actual].map(Message::payload_bytes);
        if scope.field(field).is_some() && (bytes[0].is_none() || bytes[0] != bytes[1]) {
            let printed = || sides.map(|side| side.map_or("nothing".into(), render::value));
            self.at(".value", |walk| walk.differ(printed));
        }
    }

    fn field(&mut self, field: &Field, written: Sides<'_>, scope: &Scope<'_>) {
        let is_unasked = scope.is_partial && written[0].is_none();
        if is_unasked && !scope.is_named() {
            return;
        }
        if is_unasked && scope.has(&PathOption::Only) {
            return self.field(field, written, &scope.in_full());
        }
        let Some(descriptor) = &field.descriptor else {
            return self.optional(written, "unset", scope);
        };
        if self.is_describing() && is_redacted(descriptor) {
            // One line for the whole field, since even a path can show a map key.
            if Self::count(Effort::Verdict, |walk| walk.field(field, written, scope)) > 0 {
                self.differ(|| [REDACTED.to_owned(), another_secret(written)]);
            }
            return;
        }
        let sides = written.map(|side| side.filter(|value| !matches!(value, Value::Unset)));
        // On the way down to the fields that count, a parent that the test left out is no difference.
        let is_on_the_way = is_unasked || (sides[0].is_none() && !scope.is_selected);
        let reads_as_default = sides.iter().any(Option::is_none)
            && (!has_presence(descriptor) || scope.rules.unset_as_default || is_on_the_way);
        let default = reads_as_default.then(|| scope.default_of(descriptor));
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
            let sides = [expected.get(key), actual.get(key)];
            self.entry(key, scope, |walk, scope| walk.optional(sides, "nothing", scope));
        }
    }

    fn entry(&mut self, key: &Key, all: &Scope<'_>, visit: impl FnOnce(&mut Self, &Scope<'_>)) {
        if let Some(scope) = all.entry(key).filter(|_| !self.is_done()) {
            self.at(format_args!("[{key}]"), |walk| visit(walk, &scope));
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
                Some(key) => by_key(expected, actual, key, &element, needs_pairs, JUDGE),
                None if scope.has(&PathOption::Unordered) => {
                    unordered(expected, actual, &element, needs_pairs, JUDGE)
                }
                None if !scope.has_entry_rules() && in_order(expected, actual, scope) => return,
                None if !needs_pairs => return self.found.count += 1,
                None => {
                    let pairs = aligned(expected, actual, &element, JUDGE);
                    let is_shifted = pairs.iter().any(|pair| pair.expected != pair.actual);
                    if is_shifted && scope.has_entry_rules() && in_order(expected, actual, scope) {
                        return;
                    }
                    if self.is_describing() && is_shuffled(expected, actual, scope, &element) {
                        self.suggest(PathOption::Unordered);
                    }
                    pairs
                }
            },
        };
        for Pair { expected: left, actual: right } in pairs {
            if let Some(index) = left.or(right.filter(|_| !allows_extra)) {
                let sides = [left.map(|i| &expected[i]), right.map(|i| &actual[i])];
                self.entry(&Key::index(index), scope, |walk, own| walk.element(sides, scope, own));
            }
        }
    }

    fn element(&mut self, sides: Sides<'_>, list: &Scope<'_>, scope: &Scope<'_>) {
        let allows_extra = list.has(&PathOption::AllowingExtra);
        let is_unordered = list.has(&PathOption::Unordered);
        let Some(expected) = sides[0].filter(|_| self.is_describing()) else {
            return self.optional(sides, "nothing", scope);
        };
        let missing = || format!("missing {}", render::value(expected));
        match (sides[1], list.list_key()) {
            (None, key) if key.is_some() || is_unordered || allows_extra => self.note(missing),
            (Some(actual), Some(key)) => {
                self.keys.push(printed_key(expected, key));
                self.value(expected, actual, scope);
                self.keys.pop();
            }
            // Nothing says that this is the element that was meant.
            (Some(actual), None)
                if allows_extra || (is_unordered && actual.as_message().is_none()) =>
            {
                let other = match (allows_extra, actual.as_message()) {
                    (true, None) => String::new(),
                    (true, Some(_)) => format!("; the nearest is {}", render::value(actual)),
                    (false, _) => format!("; the list has {} instead", render::value(actual)),
                };
                if !same(expected, actual, scope) {
                    self.note(|| missing() + &other);
                }
            }
            _ => self.optional(sides, "nothing", scope),
        }
    }
}

fn expected_and_got([expected, actual]: [String; 2]) -> String {
    format!("expected {expected}, got {actual}")
}

/// Stands for a secret that is not the expected one.
fn another_secret(sides: Sides<'_>) -> String {
    let bytes = sides.map(|side| match side {
        Some(Value::Text(text)) => Some(text.as_bytes()),
        Some(Value::Bytes(bytes)) => Some(&bytes[..]),
        _ => None,
    });
    match bytes {
        [Some(expected), Some(got)] => {
            format!("another {REDACTED}, which {}", how_secrets_differ(expected, got))
        }
        _ => format!("another {REDACTED}"),
    }
}

/// Whether two lists that differ would match in another order. Returns false if it would be slow to
/// find out.
fn is_shuffled(
    expected: &[Value],
    actual: &[Value],
    list: &Scope<'_>,
    element: &Scope<'_>,
) -> bool {
    let has_room = expected.len() == actual.len() || list.has(&PathOption::AllowingExtra);
    has_room
        && !list.has_entry_rules()
        && expected.len().max(actual.len()) <= PAIRWISE_LIMIT
        && unordered(expected, actual, element, false, JUDGE)
            .iter()
            .all(|pair| pair.expected.is_none())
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
) -> impl Iterator<Item = (&'m Field, Sides<'m>)> {
    let mut sides = [expected, actual].map(|message| message.fields.iter().peekable());
    std::iter::from_fn(move || {
        let next = sides.iter_mut().filter_map(|side| side.peek().copied());
        let first = next.min_by_key(|field| field.number)?;
        let taken = sides.each_mut().map(|side| side.next_if(|field| field.number == first.number));
        Some((first, taken.map(|field| field.map(|field| &field.value))))
    })
}
