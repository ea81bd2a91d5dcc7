//! Reads, removes and replaces the values at chosen paths, in any message that holds them.

use std::hash::{Hash, Hasher};
use std::mem;

use prost::bytes::Bytes;
use prost_reflect::MessageDescriptor;

use crate::format::write::as_read_back;
use crate::options::rules::Rules;
use crate::options::scope::Scope;
use crate::print::render;
use crate::tree::path::Key;
use crate::tree::value::{Message, Value};

/// Fields that are named as `ignoring_fields` names them: by a message type, and a path in that.
#[derive(Debug, Clone, Default)]
pub struct Selection(Rules);

/// Each selected value of a message that is not zero or empty, with its path.
pub type Selected = Vec<(String, FieldValue)>;

/// What to do with a selected value.
enum Edit {
    Keep,
    Remove,
    Replace(Value),
}

impl Selection {
    /// Selects the fields that are marked `debug_redact`.
    pub fn of_secrets() -> Self {
        let mut rules = Rules::default();
        rules.ignores_secrets = true;
        Self(rules)
    }

    /// Fails unless a `root` can hold the type, and that has the path.
    pub fn add(
        &mut self,
        root: &MessageDescriptor,
        type_name: &str,
        path: &str,
    ) -> Result<(), String> {
        self.0.ignore_in_type(type_name, Some(path.to_owned()), root, None)
    }

    /// The full name of the last field of each path.
    pub fn field_names(&self) -> impl Iterator<Item = String> {
        self.0.last_fields()
    }

    /// The selected values that `except` does not select too.
    pub fn values(
        &self,
        descriptor: &MessageDescriptor,
        encoded: Bytes,
        except: &Self,
    ) -> Selected {
        let mut found = Vec::new();
        if let Ok(mut message) = Message::decode(descriptor, encoded) {
            except.edit(&mut message, &mut |_, _| Edit::Remove);
            self.edit(&mut message, &mut |path, value| {
                found.extend(FieldValue::new(value).map(|value| (path[1..].to_owned(), value)));
                Edit::Keep
            });
        }
        found
    }

    /// The message without the selected values. An element of a list leaves a zero in its place.
    pub fn removed(&self, descriptor: &MessageDescriptor, encoded: Bytes) -> Result<Bytes, String> {
        self.edited(descriptor, encoded, &mut |_, _| Edit::Remove)
    }

    /// The message with each selected value for which `replacement` has another.
    pub fn replaced(
        &self,
        descriptor: &MessageDescriptor,
        encoded: Bytes,
        replacement: &dyn Fn(&FieldValue) -> Option<FieldValue>,
    ) -> Result<Bytes, String> {
        self.edited(descriptor, encoded, &mut |_, old| {
            let new =
                FieldValue::new(old).and_then(|old| replacement(&old).filter(|new| *new != old));
            new.and_then(|new| new.in_place_of(old)).map_or(Edit::Keep, Edit::Replace)
        })
    }

    fn edited(
        &self,
        descriptor: &MessageDescriptor,
        encoded: Bytes,
        edit: &mut Editor<'_>,
    ) -> Result<Bytes, String> {
        let mut message =
            Message::decode(descriptor, encoded.clone()).map_err(|error| error.cause)?;
        if !self.edit(&mut message, edit) {
            return Ok(encoded);
        }
        as_read_back(&message)
            .ok_or_else(|| format!("a value does not fit its field in {}", descriptor.full_name()))
    }

    /// Returns whether anything has changed.
    fn edit(&self, message: &mut Message, edit: &mut Editor<'_>) -> bool {
        let mut visit = Visit { edit, path: String::new(), changes: 0 };
        visit.message(message, Some(&Scope::root(&self.0)));
        visit.changes > 0
    }
}

type Editor<'e> = dyn FnMut(&str, &Value) -> Edit + 'e;

/// A scope of `None` says that the place is selected.
struct Visit<'v, 'e> {
    edit: &'v mut Editor<'e>,
    path: String,
    changes: usize,
}

impl Visit<'_, '_> {
    fn message(&mut self, message: &mut Message, scope: Option<&Scope<'_>>) {
        let scope = scope.and_then(|scope| scope.within(message));
        let changes = self.changes;
        message.fields.retain_mut(|field| {
            let inner = scope.as_ref().and_then(|scope| scope.field(field));
            let step = format!(".{}", field.name());
            self.value(&step, &mut field.value, inner.as_ref())
        });
        // The payload of an `Any` must not keep what has just been taken out of it.
        if self.changes > changes && message.packed.is_some() {
            message.packed = Some(Box::new(as_read_back(message).unwrap_or_default()));
        }
    }

    /// Returns whether the value stays.
    fn value(&mut self, step: &str, value: &mut Value, scope: Option<&Scope<'_>>) -> bool {
        let length = self.path.len();
        self.path.push_str(step);
        let entry = |key: &Key| scope.and_then(|scope| scope.entry(key));
        let mut stays = true;
        match (&mut *value, scope) {
            (Value::List(items), _) => {
                let mut kept = 0;
                for (index, item) in items.iter_mut().enumerate() {
                    let step = format!("[{index}]");
                    if self.value(&step, item, entry(&Key::index(index)).as_ref()) {
                        kept += 1;
                    } else {
                        *item = zero_like(item);
                    }
                }
                stays = kept > 0 || scope.is_some();
            }
            (Value::Map(entries), _) => {
                entries.retain(|key, value| {
                    self.value(&format!("[{key}]"), value, entry(key).as_ref())
                });
            }
            (Value::Message(message), Some(_)) => self.message(message, scope),
            (_, Some(_)) => {}
            (_, None) => match (self.edit)(&self.path, value) {
                Edit::Keep => {}
                Edit::Remove => (stays, self.changes) = (false, self.changes + 1),
                Edit::Replace(new) => (*value, self.changes) = (new, self.changes + 1),
            },
        }
        self.path.truncate(length);
        stays
    }
}

fn zero_like(value: &Value) -> Value {
    match value {
        Value::Bool(_) => Value::Bool(false),
        Value::Float { is_f32, .. } => Value::Float { number: 0.0, is_f32: *is_f32 },
        Value::Enum(_, names) => Value::Enum(0, names.clone()),
        Value::Text(_) => Value::Text(String::new()),
        Value::Bytes(_) => Value::Bytes(Bytes::new()),
        Value::Message(message) => Value::Message(Message::empty(message.descriptor.clone())),
        Value::Int(_) | Value::List(_) | Value::Map(_) | Value::Unset => Value::Int(0),
    }
}

/// One value of a field. A string equals the same bytes, and integers of all widths are alike.
#[derive(Debug, Clone)]
pub struct FieldValue {
    value: Value,
    /// A letter for the kind, and then the content.
    identity: Vec<u8>,
}

impl FieldValue {
    /// Returns `None` for zero, and for what is empty.
    fn new(value: &Value) -> Option<Self> {
        let number =
            |number: i128| if number == 0 { Vec::new() } else { number.to_le_bytes().to_vec() };
        let (kind, content) = match value {
            Value::Bool(flag) => (b'b', number((*flag).into())),
            Value::Int(int) => (b'i', number(*int)),
            Value::Float { number: float, .. } => (b'f', number(float.to_bits().into())),
            Value::Enum(int, _) => (b'e', number((*int).into())),
            Value::Text(text) => (b's', text.as_bytes().to_vec()),
            Value::Bytes(bytes) => (b's', bytes.to_vec()),
            Value::Message(message) => (b'm', as_read_back(message)?.to_vec()),
            Value::List(_) | Value::Map(_) | Value::Unset => return None,
        };
        (!content.is_empty())
            .then(|| Self { value: value.clone(), identity: [&[kind], &content[..]].concat() })
    }

    /// This value in the kind of `old`, if it has one.
    fn in_place_of(self, old: &Value) -> Option<Value> {
        match (self.value, old) {
            (Value::Text(text), Value::Bytes(_)) => Some(Value::Bytes(text.into())),
            (Value::Bytes(bytes), Value::Text(_)) => {
                String::from_utf8(bytes.into()).ok().map(Value::Text)
            }
            (new, _) => (mem::discriminant(&new) == mem::discriminant(old)).then_some(new),
        }
    }

    /// As a report shows it.
    pub fn printed(&self) -> String {
        render::value(&self.value)
    }
}

impl PartialEq for FieldValue {
    fn eq(&self, other: &Self) -> bool {
        self.identity == other.identity
    }
}

impl Eq for FieldValue {}

impl Hash for FieldValue {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.identity.hash(state);
    }
}

/// The type and the name of each string or bytes field that is set, at any depth.
pub fn text_fields(descriptor: &MessageDescriptor, encoded: Bytes) -> Vec<(String, String)> {
    let message = Message::decode(descriptor, encoded);
    let mut pending = Vec::from_iter(&message);
    let mut found = Vec::new();
    while let Some(message) = pending.pop() {
        for field in &message.fields {
            let is_text = |value: &Value| match value {
                Value::Message(wrapper) => {
                    wrapper.is_wrapper()
                        && matches!(wrapper.get(1), Some(Value::Text(_) | Value::Bytes(_)))
                }
                _ => matches!(value, Value::Text(_) | Value::Bytes(_)),
            };
            if field.value.elements().any(is_text) {
                found.push((message.descriptor.full_name().to_owned(), field.name().into_owned()));
            }
            pending.extend(field.value.elements().filter_map(Value::as_message));
        }
    }
    found
}
