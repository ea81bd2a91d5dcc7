//! Prints values: on one line if they fit, and otherwise indented over several.

use std::borrow::Cow;

use super::debug_form::Tree;
use super::excerpt;
use super::json_form::{JsonForm, json_form};
use crate::schema::registry::{TypeKey, is_redacted, schema_of};
use crate::text::{counted, one_line};
use crate::tree::value::{Message, Unreadable, Value};

pub const REDACTED: &str = "[redacted]";

/// What fits on one line, apart from its indentation.
const WIDTH: usize = 100;
/// The most lines for a whole message, and for one side of a difference.
const MESSAGE_LINES: usize = 60;
const VALUE_LINES: usize = 20;

pub fn encoded_message(rust_type: TypeKey, bytes: Vec<u8>) -> String {
    match schema_of(rust_type) {
        Some(schema) => decoded_message(&Message::decode(&schema.descriptor, bytes.into())),
        None => Tree::of(rust_type, &bytes)
            .map_or_else(|| excerpt::bytes(&bytes), |tree| tree.printed()),
    }
}

pub(crate) fn decoded_message(message: &Result<Message, Unreadable>) -> String {
    match message {
        Ok(message) => Shape::of_message(message).lines(MESSAGE_LINES).join("\n"),
        Err(unreadable) => format!("{{ not shown: {} }}", unreadable.cause),
    }
}

pub(crate) fn value(value: &Value) -> String {
    Shape::of(value).lines(VALUE_LINES).join("\n")
}

/// Two values that differ, with long ones cut around the first difference.
pub(crate) fn contrast(expected: &Value, actual: &Value) -> [String; 2] {
    match (expected, actual) {
        (Value::Text(a), Value::Text(b)) => excerpt::contrast_text([a, b]),
        (Value::Bytes(a), Value::Bytes(b)) => excerpt::contrast_bytes([a, b]),
        (Value::Message(a), Value::Bytes(_)) => {
            let name = a.descriptor.full_name();
            [value(expected), format!("{}, which is no {name}", value(actual))]
        }
        _ => [value(expected), value(actual)],
    }
}

/// Two messages that differ, if they are better shown whole and in their JSON form than by field.
pub(crate) fn contrast_whole(expected: &Message, actual: &Message) -> Option<[String; 2]> {
    let sides = match (json_form(expected)?, json_form(actual)?) {
        (JsonForm::Plain(a), JsonForm::Plain(b)) => match (&*a, &*b) {
            (Value::List(_) | Value::Map(_), _) => return None,
            (Value::Message(a), Value::Message(b)) if a.descriptor == b.descriptor => return None,
            (a, b) => contrast(a, b),
        },
        _ => [expected, actual].map(|side| Shape::of_message(side).lines(VALUE_LINES).join("\n")),
    };
    Some(sides)
}

enum Shape<'v> {
    Word(String),
    Group(Group<'v>),
}

#[derive(Clone, Copy)]
enum Group<'v> {
    Fields(&'v Message),
    /// A list or a map.
    Elements(&'v Value),
}

impl<'v> Shape<'v> {
    fn of(value: &'v Value) -> Self {
        Self::Word(match value {
            Value::Unset => "unset".to_owned(),
            Value::Bool(flag) => flag.to_string(),
            Value::Int(number) => number.to_string(),
            Value::Float { number, is_f32: true } => format!("{:?}", *number as f32),
            Value::Float { number, .. } => format!("{number:?}"),
            Value::Enum(number, names) => match names.get_value(*number) {
                Some(known) => known.name().to_owned(),
                None => number.to_string(),
            },
            Value::Text(text) => excerpt::text(text),
            Value::Bytes(bytes) => excerpt::bytes(bytes),
            Value::Message(message) => return Self::of_message(message),
            Value::List(_) | Value::Map(_) => return Self::Group(Group::Elements(value)),
        })
    }

    fn of_message(message: &'v Message) -> Self {
        match json_form(message) {
            Some(JsonForm::Word(word)) => Self::Word(word),
            Some(JsonForm::Plain(Cow::Borrowed(plain))) => Self::of(plain),
            Some(JsonForm::Plain(made)) => Self::Word(value(&made)),
            None => Self::Group(Group::Fields(message)),
        }
    }

    /// All of it on one line, if that takes at most `room` bytes.
    fn line(&self, room: usize) -> Option<String> {
        let group = match self {
            Self::Word(word) => return (word.len() <= room).then(|| word.clone()),
            Self::Group(group) => group,
        };
        let ([open, close], separator, _) = group.punctuation();
        let mut line = String::from(open);
        for (index, (label, shape)) in group.members().enumerate() {
            line.extend([if index > 0 { separator } else { "" }, " ", &label]);
            line += &shape.line(room.checked_sub(line.len() + 2)?)?;
        }
        line.extend([if group.len() > 0 { " " } else { "" }, close]);
        Some(line)
    }

    /// At least one line, and at most `budget`.
    fn lines(&self, budget: usize) -> Vec<String> {
        match (self, self.line(WIDTH)) {
            (_, Some(line)) => vec![line],
            (Self::Word(word), None) => vec![word.clone()],
            (Self::Group(group), None) => group.lines(budget),
        }
    }
}

impl<'v> Group<'v> {
    fn lines(self, budget: usize) -> Vec<String> {
        let ([open, close], separator, noun) = self.punctuation();
        if budget < 4 {
            return vec![format!("{open} .. {} {close}", counted(self.len(), noun))];
        }
        let is_long =
            |shape: &Shape<'_>| matches!(shape, Shape::Group(_)) && shape.line(WIDTH).is_none();
        let mut long_members = self.members().take(budget).filter(|(_, s)| is_long(s)).count();
        let mut body: Vec<String> = Vec::new();
        for (index, (label, shape)) in self.members().enumerate() {
            let room = budget - 2 - body.len();
            let after = self.len() - index - 1;
            let share = match self {
                // Each field gets its line, and the long ones share the rest.
                Self::Fields(_) => 1 + room.saturating_sub(after + 1) / long_members.max(1),
                Self::Elements(_) => room.saturating_sub(after.min(1)),
            };
            let is_full = match self {
                Self::Fields(_) => room == 1 && after > 0,
                Self::Elements(_) => share == 0 || (index > 0 && share < 4 && is_long(&shape)),
            };
            if is_full {
                body.push(format!(".. {}", counted(after + 1, &format!("more {noun}"))));
                break;
            }
            long_members -= usize::from(long_members > 0 && is_long(&shape));
            let member = format!("{label}{}{separator}", shape.lines(share).join("\n"));
            body.extend(member.lines().map(str::to_owned));
        }
        let body = body.into_iter().map(|line| format!("  {line}"));
        [open.to_owned()].into_iter().chain(body).chain([close.to_owned()]).collect()
    }

    /// The members, each with the label that is written before it.
    fn members(self) -> Box<dyn Iterator<Item = (String, Shape<'v>)> + 'v> {
        match self {
            Self::Fields(message) => Box::new(message.fields.iter().map(|field| {
                let shape = if field.descriptor.as_ref().is_some_and(is_redacted) {
                    Shape::Word(REDACTED.to_owned())
                } else {
                    Shape::of(&field.value)
                };
                (format!("{}: ", field.name()), shape)
            })),
            Self::Elements(Value::Map(entries)) => Box::new(entries.iter().map(|(key, value)| {
                (format!("{}: ", one_line(&key.to_string())), Shape::of(value))
            })),
            Self::Elements(list) => {
                Box::new(list.elements().map(|item| (String::new(), Shape::of(item))))
            }
        }
    }

    fn len(self) -> usize {
        match self {
            Self::Fields(message) => message.fields.len(),
            Self::Elements(collection) => collection.elements().size_hint().0,
        }
    }

    /// Its brackets, what separates its members, and what one of them is called.
    fn punctuation(self) -> ([&'static str; 2], &'static str, &'static str) {
        match self {
            Self::Fields(_) => (["{", "}"], "", "field"),
            Self::Elements(Value::Map(_)) => (["{", "}"], ",", "key"),
            Self::Elements(_) => (["[", "]"], ",", "item"),
        }
    }
}
