//! Changes that get a valid file past the built-in linker, which is stricter than protoc. They are
//! undone once it has run.

use std::collections::{BTreeMap, HashMap, HashSet};

use prost::Message;
use prost::encoding::{decode_key, encode_key};
use prost_reflect::{DynamicMessage, ReflectMessage, Value};
use prost_types::{DescriptorProto, FieldDescriptorProto, FileDescriptorProto};

use crate::catalog::default_json_name;

/// Near the largest field number, where no real one is likely to be.
const FIRST_SPARE_NUMBER: u32 = 536_860_000;

/// Lists and indices from a file down to one of its parts.
type Place = Vec<(&'static str, usize)>;

#[derive(Default)]
pub(crate) struct Amendments {
    /// The true values, by file: where, which field, and what.
    originals: HashMap<String, Vec<(Place, &'static str, Value)>>,
    /// The numbers that custom options have taken, with the message that they extend.
    option_numbers: HashSet<(String, i32)>,
    /// The true number of each extension that was given a spare one.
    renumbered: BTreeMap<u32, u32>,
}

impl Amendments {
    /// `visible` are the files that `file` sees through chains of `import public`, which the linker
    /// follows for one step only. Returns whether anything has changed.
    pub fn apply(&mut self, file: &mut FileDescriptorProto, visible: Vec<String>) -> bool {
        let mut originals = Vec::new();
        let added: Vec<_> = visible.into_iter().filter(|v| !file.dependency.contains(v)).collect();
        if !added.is_empty() {
            let imports = file.dependency.iter().cloned().map(Value::String).collect();
            originals.push((Place::new(), "dependency", Value::List(imports)));
            file.dependency.extend(added);
        }
        self.renumber(&mut file.extension, &Place::new(), &mut originals);
        let mut pending: Vec<_> = placed(&Place::new(), "message_type", &mut file.message_type);
        while let Some((place, message)) = pending.pop() {
            if has_look_alikes(message) && file.syntax.as_deref() == Some("proto3") {
                file.syntax = None;
                originals.push((Place::new(), "syntax", Value::String("proto3".into())));
            }
            part_json_names(message, &place, &mut originals);
            self.renumber(&mut message.extension, &place, &mut originals);
            pending.extend(placed(&place, "nested_type", &mut message.nested_type));
        }
        let has_changed = !originals.is_empty();
        self.originals.insert(file.name().to_owned(), originals);
        has_changed
    }

    /// A number to use in place of `number`.
    pub fn spare_for(&mut self, number: u32) -> u32 {
        let spare = FIRST_SPARE_NUMBER - self.renumbered.len() as u32;
        self.renumbered.insert(spare, number);
        spare
    }

    /// Moves custom options that share a number, and notes each extension that has a spare one.
    fn renumber(
        &mut self,
        extensions: &mut [FieldDescriptorProto],
        parent: &Place,
        originals: &mut Vec<(Place, &'static str, Value)>,
    ) {
        for (place, extension) in placed(parent, "extension", extensions) {
            let extended = extension.extendee();
            let number = extension.number();
            let options = extended.trim_start_matches('.').strip_prefix("google.protobuf.");
            let is_taken = options.is_some_and(|o| !self.option_numbers.insert((o.into(), number)));
            if is_taken {
                extension.number = Some(self.spare_for(number as u32) as i32);
            }
            if let Some(number) = self.renumbered.get(&(extension.number() as u32)) {
                originals.push((place, "number", Value::I32(*number as i32)));
            }
        }
    }

    /// A linked file as it was written, both encoded.
    pub fn undo(&self, name: &str, linked: Vec<u8>) -> Vec<u8> {
        let originals = self.originals.get(name).map(Vec::as_slice).unwrap_or_default();
        if originals.is_empty() && self.renumbered.is_empty() {
            return linked;
        }
        let descriptor = FileDescriptorProto::default().descriptor();
        let Ok(mut file) = DynamicMessage::decode(descriptor, linked.as_slice()) else {
            return linked;
        };
        for (place, field, value) in originals {
            let part = place.iter().try_fold(&mut file, |parent, (list, index)| {
                parent.get_field_by_name_mut(list)?.as_list_mut()?.get_mut(*index)?.as_message_mut()
            });
            if let Some(part) = part {
                part.set_field_by_name(field, value.clone());
            }
        }
        self.renumber_option_values(&mut file);
        file.encode_to_vec()
    }

    /// Custom options are the unknown fields of a descriptor.
    fn renumber_option_values(&self, part: &mut DynamicMessage) {
        let mut options = Vec::new();
        for option in Vec::from_iter(part.take_unknown_fields()) {
            let mut encoded = Vec::new();
            option.encode(&mut encoded);
            let mut value = encoded.as_slice();
            if let Ok((number, wire_type)) = decode_key(&mut value) {
                encode_key(
                    *self.renumbered.get(&number).unwrap_or(&number),
                    wire_type,
                    &mut options,
                );
                options.extend(value);
            }
        }
        let _ = part.merge(options.as_slice());
        for (_, value) in part.fields_mut() {
            let values = match value {
                Value::List(items) => items.as_mut_slice(),
                single => std::slice::from_mut(single),
            };
            let parts = values.iter_mut().filter_map(Value::as_message_mut);
            for inner in parts {
                self.renumber_option_values(inner);
            }
        }
    }
}

fn placed<'p, T>(
    parent: &Place,
    list: &'static str,
    parts: &'p mut [T],
) -> Vec<(Place, &'p mut T)> {
    let place = |index: usize| [&parent[..], &[(list, index)]].concat();
    parts.iter_mut().enumerate().map(|(index, part)| (place(index), part)).collect()
}

/// As `user_name` and `username`, which the linker takes only in proto2.
fn has_look_alikes(message: &DescriptorProto) -> bool {
    let mut seen = HashSet::new();
    !message.field.iter().all(|field| seen.insert(field.name().replace('_', "").to_lowercase()))
}

/// proto2 lets two fields have one JSON name.
fn part_json_names(
    message: &mut DescriptorProto,
    parent: &Place,
    originals: &mut Vec<(Place, &'static str, Value)>,
) {
    let mut seen = HashSet::new();
    for (place, field) in placed(parent, "field", &mut message.field) {
        let name = field.json_name.clone().unwrap_or_else(|| default_json_name(field.name()));
        if !seen.insert(name.clone()) {
            field.json_name = Some(format!("#{}", field.number()));
            originals.push((place, "json_name", Value::String(name)));
        }
    }
}
