//! Adds a file to a prost-reflect pool, which rejects some field names that protoc accepts.

use std::collections::HashSet;

use prost_reflect::DescriptorPool;
use prost_reflect::prost_types::field_descriptor_proto::{Label, Type};
use prost_reflect::prost_types::{DescriptorProto, FieldDescriptorProto, FileDescriptorProto};

pub(crate) fn link(pool: &mut DescriptorPool, mut file: FileDescriptorProto) -> Result<(), String> {
    let mut has_look_alikes = false;
    each_message(&mut file.message_type, &mut |message| {
        let mut seen = HashSet::new();
        let folded = |field: &FieldDescriptorProto| field.name().replace('_', "").to_lowercase();
        has_look_alikes |= !message.field.iter().all(|field| seen.insert(folded(field)));
        part_json_names(message);
    });
    // `user_name` beside `username` passes only as proto2, where `required` is what has no presence.
    if has_look_alikes && file.syntax.take().is_some_and(|syntax| syntax == "proto3") {
        each_message(&mut file.message_type, &mut |message| {
            for field in message.field.iter_mut().filter(|field| is_implicit(field)) {
                field.set_label(Label::Required);
            }
        });
    }
    let name = file.name().split('#').next().unwrap_or_default().to_owned();
    pool.add_file_descriptor_proto(file).map_err(|cause| format!("{name}: {cause}"))
}

pub(crate) fn each_message(
    messages: &mut [DescriptorProto],
    visit: &mut impl FnMut(&mut DescriptorProto),
) {
    for message in messages {
        visit(message);
        each_message(&mut message.nested_type, visit);
    }
}

fn is_implicit(field: &FieldDescriptorProto) -> bool {
    field.label() == Label::Optional
        && field.r#type() != Type::Message
        && field.oneof_index.is_none()
}

/// proto2 lets two fields have one JSON name. Both then go by their proto names.
fn part_json_names(message: &mut DescriptorProto) {
    let names: Vec<String> = message.field.iter().map(json_name).collect();
    let mut seen = HashSet::new();
    let shared: HashSet<&String> = names.iter().filter(|name| !seen.insert(*name)).collect();
    for (field, name) in message.field.iter_mut().zip(&names) {
        if shared.contains(name) {
            field.json_name = field.name.clone();
        }
    }
}

fn json_name(field: &FieldDescriptorProto) -> String {
    let mut follows_underscore = false;
    let letters = field.name().chars().filter_map(|c| {
        let is_initial = std::mem::replace(&mut follows_underscore, c == '_');
        (c != '_').then(|| if is_initial { c.to_ascii_uppercase() } else { c })
    });
    field.json_name.clone().unwrap_or_else(|| letters.collect())
}
