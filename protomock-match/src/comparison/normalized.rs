//! Carries what a partial match checks over to an expected message that a closure has changed.

use std::collections::HashMap;

use crate::format::written::restored;
use crate::options::rules::Rules;
use crate::options::scope::Scope;
use crate::tree::value::{Message, Value};
use crate::walk::fingerprint;

/// Gives `new` a zero for each field that `old` has and it lacks.
pub(super) fn keep_asking(old: &Message, new: &mut Message) {
    new.is_exact |= old.is_exact;
    for field in old.fields.iter().filter(|_| old.descriptor == new.descriptor).collect::<Vec<_>>()
    {
        if let Some(descriptor) = &field.descriptor {
            in_value(&field.value, restored(new, descriptor));
        }
    }
}

fn in_value(old: &Value, new: &mut Value) {
    match (old, new) {
        (Value::Message(old), Value::Message(new)) => keep_asking(old, new),
        (Value::Map(old), Value::Map(new)) => {
            new.iter_mut()
                .for_each(|(key, new)| old.get(key).into_iter().for_each(|old| in_value(old, new)));
        }
        // The closure may have sorted the list, so an element that is unchanged is found by its content.
        (Value::List(old), Value::List(new)) => {
            let exact = Rules::default();
            let content = |value: &Value| fingerprint::of_value(value, &Scope::root(&exact));
            let mut by_content: HashMap<u64, Vec<&Value>> = HashMap::new();
            old.iter().rev().for_each(|old| by_content.entry(content(old)).or_default().push(old));
            for (index, new) in new.iter_mut().enumerate() {
                let unchanged = by_content.get_mut(&content(new)).and_then(Vec::pop);
                unchanged.or(old.get(index)).into_iter().for_each(|old| in_value(old, new));
            }
        }
        _ => {}
    }
}
