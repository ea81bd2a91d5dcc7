//! What generated code registers, and what protomock knows without it.

use std::any::TypeId;

use prost_reflect::prost_types::{self, FileDescriptorProto};

/// One proto file, as generated code registers it.
#[derive(Debug)]
pub struct Schema {
    pub(crate) file: &'static str,
    pub(crate) descriptor: &'static [u8],
    pub(crate) messages: &'static [NamedType],
    pub(crate) redacted_fields: &'static [&'static str],
    pub(crate) nearby_messages: &'static [NearbyMessage],
}

/// An extern message in a module that its crate may lack. To name its type might not compile, so it
/// is known by its path from a type that surely exists.
#[derive(Debug)]
pub struct NearbyMessage {
    pub(crate) name: &'static str,
    anchor: fn() -> &'static str,
    path: &'static str,
}

impl NearbyMessage {
    /// `path` starts at the module of the type `Anchor`, and may begin with `super::`.
    pub const fn new<Anchor>(name: &'static str, path: &'static str) -> Self {
        Self { name, anchor: std::any::type_name::<Anchor>, path }
    }

    /// What `type_name` gives for the message, without any `r#`.
    pub(crate) fn rust_path(&self) -> String {
        let mut segments: Vec<&str> = (self.anchor)().split("::").collect();
        segments.pop();
        for segment in self.path.split("::") {
            if segment == "super" {
                segments.pop();
            } else {
                segments.push(segment);
            }
        }
        segments.join("::").replace("r#", "")
    }
}

type NamedType = (&'static str, fn() -> TypeId);

impl Schema {
    /// `descriptor` is an encoded `FileDescriptorProto`, or empty for a well-known file.
    pub const fn new(
        file: &'static str,
        descriptor: &'static [u8],
        messages: &'static [NamedType],
        redacted_fields: &'static [&'static str],
    ) -> Self {
        Self { file, descriptor, messages, redacted_fields, nearby_messages: &[] }
    }

    /// Adds the messages whose types generated code cannot name.
    pub const fn with_nearby(self, nearby_messages: &'static [NearbyMessage]) -> Self {
        Self { nearby_messages, ..self }
    }
}

/// All that is submitted in this binary. The linker knows it by its name alone.
#[linkme::distributed_slice]
pub static PROTOMOCK_SCHEMAS: [Schema];

#[doc(hidden)]
#[macro_export]
macro_rules! __submit {
    ($schema:expr) => {
        const _: () = {
            #[$crate::__private::linkme::distributed_slice($crate::__private::PROTOMOCK_SCHEMAS)]
            #[linkme(crate = $crate::__private::linkme)]
            static SUBMITTED: $crate::__private::Schema = $schema;
        };
    };
}

/// `TypeId::of` for a type that its module may lack. If the module has it, a glob import shadows a
/// fallback.
#[doc(hidden)]
#[macro_export]
macro_rules! __type_id_if_any {
    ($name:ident in $($module:tt)+) => {{
        #[allow(dead_code)]
        struct $name;
        {
            #[allow(unused_imports)]
            use $($module)+::*;
            ::core::any::TypeId::of::<$name>
        }
    }};
}

macro_rules! well_known {
    ($($file:literal: $($name:literal = $rust:ty),+;)+) => {
        &[$(Schema::new(
            concat!("google/protobuf/", $file, ".proto"),
            &[],
            &[$((concat!("google.protobuf.", $name), TypeId::of::<$rust>)),+],
            &[],
        )),+]
    };
}

pub(crate) static WELL_KNOWN: &[Schema] = well_known! {
    "any": "Any" = prost_types::Any;
    "api": "Api" = prost_types::Api, "Method" = prost_types::Method, "Mixin" = prost_types::Mixin;
    "descriptor": "FileDescriptorSet" = prost_types::FileDescriptorSet,
        "FileDescriptorProto" = FileDescriptorProto, "DescriptorProto" = prost_types::DescriptorProto;
    "duration": "Duration" = prost_types::Duration;
    "empty": "Empty" = ();
    "field_mask": "FieldMask" = prost_types::FieldMask;
    "source_context": "SourceContext" = prost_types::SourceContext;
    "struct": "Struct" = prost_types::Struct, "Value" = prost_types::Value,
        "ListValue" = prost_types::ListValue;
    "timestamp": "Timestamp" = prost_types::Timestamp;
    "type": "Type" = prost_types::Type, "Field" = prost_types::Field, "Enum" = prost_types::Enum,
        "EnumValue" = prost_types::EnumValue, "Option" = prost_types::Option;
    "wrappers": "BoolValue" = bool, "Int32Value" = i32, "Int64Value" = i64, "UInt32Value" = u32,
        "UInt64Value" = u64, "FloatValue" = f32, "DoubleValue" = f64, "StringValue" = String,
        "BytesValue" = Vec<u8>, "BytesValue" = prost::bytes::Bytes;
};
