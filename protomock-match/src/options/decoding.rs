//! Replaces `bytes` values with the messages that they encode.

use prost_reflect::MessageDescriptor;

use crate::tree::path::{Key, Step};
use crate::tree::value::{Message, Unreadable, Value};

/// Bytes that are no such message stay as they are, and the last of their errors is returned.
pub(crate) fn decode_at(
    message: &mut Message,
    steps: &[Step],
    content: &MessageDescriptor,
) -> Result<(), Unreadable> {
    let [Step::Field(name), rest @ ..] = steps else { return Ok(()) };
    let field = message.fields.iter_mut().find(|field| field.name() == *name);
    field.map_or(Ok(()), |field| in_value(&mut field.value, rest, content))
}

fn in_value(
    value: &mut Value,
    steps: &[Step],
    content: &MessageDescriptor,
) -> Result<(), Unreadable> {
    let entry = match (&mut *value, steps.first()) {
        (Value::Bytes(bytes), None) => {
            let decoded = Message::decode(content, bytes.clone())?;
            *value = Value::Message(Message { is_exact: decoded.fields.is_empty(), ..decoded });
            return Ok(());
        }
        (Value::Message(message), _) => return decode_at(message, steps, content),
        (Value::List(_) | Value::Map(_), None | Some(Step::EveryEntry)) => {
            let rest = steps.get(1..).unwrap_or_default();
            let outcomes = value.elements_mut().map(|element| in_value(element, rest, content));
            return outcomes.filter(Result::is_err).last().unwrap_or(Ok(()));
        }
        (Value::List(items), Some(Step::Entry(Key::Int(index)))) => items.get_mut(*index as usize),
        (Value::Map(entries), Some(Step::Entry(key))) => entries.get_mut(key),
        _ => None,
    };
    entry.map_or(Ok(()), |entry| in_value(entry, &steps[1..], content))
}
