//! One expected message with its options, apart from its Rust type.

use std::sync::{Arc, LazyLock, OnceLock};

use super::canonical::{Canonical, Encoded, Hashing};
use super::normalized::keep_asking;
use crate::format::parse::Parsed;
use crate::format::write::as_read_back;
use crate::options::kinds::{PathOption, Setting};
use crate::options::rules::Rules;
use crate::options::scope::Scope;
use crate::print::debug_form::Tree;
use crate::print::findings::Findings;
use crate::print::{excerpt, render};
use crate::schema::registry::{MessageSchema, TypeKey, no_schema, schema_of};
use crate::tree::value::{Message, Unreadable, Value};
use crate::walk::compare::{Effort, Walk};

static NO_RULES: LazyLock<Arc<Rules>> = LazyLock::new(Arc::default);

/// An expected message and its options. Its methods compare only messages that `==` has found unequal.
#[derive(Debug, Clone)]
pub struct Comparison {
    rust_type: TypeKey,
    expects_nan: bool,
    /// Whether a normalizer has left it unknown which fields of some element a partial match checks.
    has_lost_track: bool,
    rules: Arc<Rules>,
    schema: OnceLock<Arc<MessageSchema>>,
    expected: OnceLock<Result<Message, Unreadable>>,
}

impl Comparison {
    pub(crate) fn new<T: PartialEq + 'static>(expected: &T) -> Self {
        Self {
            expects_nan: !expected.eq(expected),
            rust_type: TypeKey::of::<T>(),
            has_lost_track: false,
            rules: NO_RULES.clone(),
            schema: OnceLock::new(),
            expected: OnceLock::new(),
        }
    }

    /// `expected` is what was parsed, as its Rust type.
    pub(crate) fn written<T: PartialEq + 'static>(expected: &T, parsed: Parsed) -> Self {
        Self { expected: parsed.written.into(), ..Self::new(expected) }
    }

    /// For the messages of a type that is known only by its id.
    pub fn untyped(rust_type: TypeKey) -> Self {
        Self { rust_type, expects_nan: true, ..Self::new(&()) }
    }

    /// The same options for another expected message.
    pub fn anew(&self) -> Self {
        Self { expected: OnceLock::new(), ..self.clone() }
    }

    /// Expects `changed` in place of the message that was encoded as `before`. Each field that the old
    /// one set or wrote is still checked by a partial match, even if it is now zero. `change` does to
    /// any encoded message what has been done to that one.
    pub(crate) fn replace_expected<T: prost::Message + PartialEq>(
        &mut self,
        changed: &T,
        before: Vec<u8>,
        change: &dyn Fn(&[u8]) -> Option<Vec<u8>>,
    ) {
        self.expects_nan = !changed.eq(changed);
        self.carry_over(before, changed.encode_to_vec(), change);
    }

    fn carry_over(
        &mut self,
        before: Vec<u8>,
        after: Vec<u8>,
        change: &dyn Fn(&[u8]) -> Option<Vec<u8>>,
    ) {
        let Some(schema) = self.schema().cloned() else { return };
        let old = self.expected(&schema, &|| before.clone()).clone();
        let read = |encoded: Vec<u8>| {
            let message = Message::decode(&schema.descriptor, encoded.into())?;
            Ok(self.rules.decoded(&message).into_owned())
        };
        let probe = |value: Value| {
            let changed = value.as_message().and_then(as_read_back).and_then(|old| change(&old));
            Vec::from_iter(changed.and_then(|new| read(new).ok()).map(Value::Message))
        };
        let mut new = read(after);
        if let (Ok(old), Ok(new)) = (&old, &mut new) {
            self.has_lost_track |= !keep_asking(old, new, &probe);
        }
        self.expected = new.into();
    }

    pub fn ignore_secrets(&mut self) {
        Arc::make_mut(&mut self.rules).ignores_secrets = true;
    }

    fn schema(&self) -> Option<&Arc<MessageSchema>> {
        // A schema that is missing now may be registered later.
        self.schema
            .get()
            .or_else(|| schema_of(self.rust_type).map(|new| self.schema.get_or_init(|| new)))
    }

    fn required_schema(&self) -> Result<Arc<MessageSchema>, String> {
        self.schema().cloned().ok_or_else(|| no_schema(self.rust_type, self.rust_type.name))
    }

    fn expected(
        &self,
        schema: &MessageSchema,
        encoded: Encoded<'_>,
    ) -> &Result<Message, Unreadable> {
        self.expected.get_or_init(|| Message::decode(&schema.descriptor, encoded().into()))
    }

    pub(crate) fn set(&mut self, setting: Setting) -> Result<(), String> {
        let schema = self.required_schema()?;
        Arc::make_mut(&mut self.rules).set(setting, &schema.descriptor)
    }

    pub(crate) fn add(
        &mut self,
        option: &PathOption,
        paths: Vec<String>,
        expected: Encoded<'_>,
    ) -> Result<(), String> {
        let schema = self.required_schema()?;
        self.expected(&schema, expected);
        let expected = self.expected.get_mut().and_then(|expected| expected.as_mut().ok());
        Arc::make_mut(&mut self.rules).add(option, paths, &schema.descriptor, expected)
    }

    /// Leaves out `field` in each value of the type, or else the whole value.
    pub fn ignore_in_type(
        &mut self,
        name: &str,
        field: Option<String>,
        expected: Encoded<'_>,
    ) -> Result<(), String> {
        let schema = self.required_schema()?;
        self.expected(&schema, expected);
        let expected = self.expected.get().and_then(|expected| expected.as_ref().ok());
        Arc::make_mut(&mut self.rules).ignore_in_type(name, field, &schema.descriptor, expected)
    }

    /// What is wrong with the options so far, which a further option could still put right.
    pub(crate) fn flaw(&self, expected: Encoded<'_>) -> Option<&str> {
        if let Some(rejection) = self.rules.undecoded() {
            return Some(rejection);
        }
        if self.has_lost_track && self.rules.partial {
            return Some(
                "`partially()` cannot tell which element of a list is which after `normalizing`; \
                 write the same fields in each, or write them as the closure leaves them",
            );
        }
        let includes = self.rules.has(&PathOption::Including);
        if includes || self.rules.has(&PathOption::Only) || !self.rules.partial {
            return (includes && !self.rules.partial).then_some(
                "`including` does nothing without `partially()`; add that, or use `only`",
            );
        }
        let expected = self.expected(self.schema()?, expected).as_ref().ok()?;
        let scope = Scope::root(&self.rules).within(expected)?;
        let checks_a_field = expected.fields.iter().any(|field| scope.field(field).is_some());
        (!checks_a_field && !expected.is_single_value()).then_some(
            "`partially()` would check nothing, since it cannot see a struct's 0, false or \"\"; \
             name such fields in `including([..])`, or write them in `proto_text`",
        )
    }

    /// The hash of the expected message, which each message that matches has too.
    pub fn hash(&self, expected: Encoded<'_>) -> Option<(Hashing, u64)> {
        let schema = self.schema()?.clone();
        let expected = self.expected(&schema, expected).as_ref().ok()?;
        let asked = expected.fields.iter().filter(|_| self.rules.partial).map(|field| field.number);
        let hashing = Hashing { asked: asked.collect(), schema, rules: self.rules.clone() };
        let hash = hashing.of(expected);
        Some((hashing, hash))
    }

    /// `canonical` keeps the tree of `actual` for other comparisons.
    pub fn matches(
        &self,
        expected: Encoded<'_>,
        actual: Encoded<'_>,
        canonical: &Canonical,
    ) -> bool {
        match self.schema() {
            None => self.expects_nan && expected() == actual(),
            Some(schema) if self.eq_decides(schema) => false,
            Some(schema) => self
                .walk(Effort::Verdict, schema, expected, actual, canonical)
                .is_ok_and(|found| found.count == 0),
        }
    }

    /// Describes at most `limit` differences.
    pub fn findings(&self, expected: Encoded<'_>, actual: Encoded<'_>, limit: usize) -> Findings {
        let Some(schema) = self.schema() else {
            return self.findings_without_schema([&expected(), &actual()], limit);
        };
        match self.walk(Effort::Describe(limit), schema, expected, actual, &Canonical::default()) {
            Err(Unreadable { path, cause }) => {
                Findings::whole(&path, format!("the comparison stopped here: {cause}"))
            }
            Ok(found) if found.count == 0 && self.eq_decides(schema) => {
                let text =
                    format!("the fields are equal, but not by the `==` of {}", self.rust_type.name);
                Findings::whole("", text)
            }
            Ok(found) => found,
        }
    }

    fn findings_without_schema(&self, sides: [&[u8]; 2], limit: usize) -> Findings {
        if self.expects_nan && sides[0] == sides[1] {
            return Findings::default();
        }
        let text = match sides.map(|side| Tree::of(self.rust_type, side)) {
            [Some(expected), Some(actual)] if expected != actual => {
                return expected.contrast(&actual, limit);
            }
            [Some(_), Some(_)] => "they differ in what `Debug` does not show".to_owned(),
            _ => {
                let [expected, actual] = excerpt::contrast_bytes(sides);
                format!("expected {expected}, got {actual}, as encoded")
            }
        };
        Findings::whole("", format!("{text} ({})", no_schema(self.rust_type, self.rust_type.name)))
    }

    /// The expected message and the options, as in `{ id: "a" }.partially()`.
    pub fn describe(&self, expected: Encoded<'_>) -> String {
        let message = match self.schema() {
            Some(schema) => render::decoded_message(self.expected(schema, expected)),
            None => render::encoded_message(self.rust_type, expected()),
        };
        format!("{message}{}", crate::text::one_line(&self.rules.to_string()))
    }

    /// Only an option, an `Any` or an expected NaN can make unequal messages match.
    fn eq_decides(&self, schema: &MessageSchema) -> bool {
        !schema.may_hold_any && !self.expects_nan && self.rules.is_default()
    }

    fn walk(
        &self,
        effort: Effort,
        schema: &MessageSchema,
        expected: Encoded<'_>,
        actual: Encoded<'_>,
        canonical: &Canonical,
    ) -> Result<Findings, Unreadable> {
        let expected = self.expected(schema, expected).as_ref().map_err(Unreadable::clone)?;
        canonical.with(schema, &self.rules, actual, |actual| {
            let mut walk = Walk::new(effort);
            walk.message(expected, actual, &Scope::root(&self.rules));
            walk.found
        })
    }
}
