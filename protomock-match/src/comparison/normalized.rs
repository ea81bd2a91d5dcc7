//! Carries what a partial match checks over to an expected message that a closure has changed.
//!
//! The closure may change the elements of a list and reorder them, or change the keys of a map. To learn
//! what has become of one element, it is run again on a message whose list holds only copies of that.

use std::collections::{BTreeMap, HashMap};

use crate::format::written::restored;
use crate::options::rules::Rules;
use crate::options::scope::Scope;
use crate::tree::path::Key;
use crate::tree::value::{Message, Value};
use crate::walk::fingerprint;

/// The most elements that are followed through the closure, which takes quadratic time.
const FOLLOWED_ELEMENTS: usize = 100;

/// Puts a value in one place of the old message, and gives what the closure leaves in that place.
pub(super) type Probe<'p> = dyn Fn(Value) -> Vec<Value> + 'p;

/// Gives `new` a zero for each field that `old` has and it lacks. Returns false if that cannot be known
/// of some element.
pub(super) fn keep_asking(old: &Message, new: &mut Message, probe: &Probe<'_>) -> bool {
    new.is_exact |= old.is_exact;
    if old.descriptor != new.descriptor {
        return true;
    }
    let mut is_known = true;
    for (place, field) in old.fields.iter().enumerate() {
        let Some(descriptor) = &field.descriptor else { continue };
        let probe = |value| {
            let mut changed = old.clone();
            changed.fields[place].value = value;
            let results = probe(Value::Message(changed));
            results.iter().filter_map(|new| new.as_message()?.get(field.number).cloned()).collect()
        };
        is_known &= in_value(&field.value, restored(new, descriptor), &probe);
    }
    is_known
}

fn in_value(old: &Value, new: &mut Value, probe: &Probe<'_>) -> bool {
    match (old, new) {
        (Value::Message(old), Value::Message(new)) => keep_asking(old, new, probe),
        (Value::Map(old), Value::Map(new)) => in_map(old, new, probe),
        (Value::List(old), Value::List(new)) if matches!(old[..], [Value::Message(_), ..]) => {
            in_list(old, new, probe)
        }
        _ => true,
    }
}

fn in_map(old: &BTreeMap<Key, Value>, new: &mut BTreeMap<Key, Value>, probe: &Probe<'_>) -> bool {
    let has_same_keys = old.keys().eq(new.keys());
    let mut is_known = true;
    for (key, value) in old.iter().filter(|(_, value)| value.as_message().is_some()) {
        let alone = |value| probe(Value::Map([(key.clone(), value)].into()));
        let mut keys = Vec::from_iter(has_same_keys.then(|| key.clone()));
        for map in (!has_same_keys).then(|| alone(value.clone())).into_iter().flatten() {
            keys.extend(if let Value::Map(map) = map { map } else { BTreeMap::new() }.into_keys());
        }
        for (_, new) in new.iter_mut().filter(|(key, _)| keys.contains(key)) {
            is_known &= in_value(value, new, &|value| elements(alone(value)));
        }
    }
    is_known
}

fn in_list(old: &[Value], new: &mut [Value], probe: &Probe<'_>) -> bool {
    let probe = |value: Value| elements(probe(Value::List(vec![value; old.len()])));
    let themselves = |old: &Value| vec![content(old)];
    let images = |old: &Value| probe(old.clone()).iter().map(content).collect();
    let mut sources = sources_of(new, old, &themselves);
    if old.iter().all(|element| asks_alike(element, &old[0])) {
        for source in sources.iter_mut() {
            *source = source.or(Some(&old[0]));
        }
    } else if sources.iter().any(Option::is_none) && old.len() <= FOLLOWED_ELEMENTS {
        sources = sources_of(new, old, &images);
    }
    // An element with no source is one that the closure has added, unless an old one is left over.
    let mut is_known = sources.iter().flatten().count() >= old.len().min(new.len());
    for (new, source) in new.iter_mut().zip(sources) {
        is_known &= source.is_none_or(|old| in_value(old, new, &probe));
    }
    is_known
}

/// For each of `new`, the first of `old` that is still free and of which `images` has its content.
fn sources_of<'v>(
    new: &[Value],
    old: &'v [Value],
    images: &dyn Fn(&Value) -> Vec<u64>,
) -> Vec<Option<&'v Value>> {
    let mut by_image: HashMap<u64, Vec<usize>> = HashMap::new();
    for (index, element) in old.iter().enumerate().rev() {
        for image in images(element) {
            by_image.entry(image).or_default().push(index);
        }
    }
    let mut free = Vec::from_iter(old.iter().map(Some));
    let mut source = |new: &Value| {
        let candidates = by_image.get_mut(&content(new))?;
        std::iter::from_fn(|| candidates.pop()).find_map(|index| free[index].take())
    };
    new.iter().map(&mut source).collect()
}

/// Whether the two name the same fields, so that it does not matter which an element has come from.
fn asks_alike(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Message(one), Value::Message(other)) => {
            let mut pairs = one.fields.iter().zip(&other.fields);
            (one.fields.len(), one.is_exact) == (other.fields.len(), other.is_exact)
                && pairs.all(|(a, b)| a.number == b.number && asks_alike(&a.value, &b.value))
        }
        (Value::List(_) | Value::Map(_), _) => {
            one.elements().chain(other.elements()).all(|element| element.as_message().is_none())
        }
        _ => true,
    }
}

fn elements(collections: Vec<Value>) -> Vec<Value> {
    collections.iter().flat_map(Value::elements).cloned().collect()
}

fn content(value: &Value) -> u64 {
    fingerprint::of_value(value, &Scope::root(&Rules::default()))
}
