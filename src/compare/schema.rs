//! What generated code registers, and what protomock knows without it.

use std::any::TypeId;

use prost_reflect::prost_types::{self, FileDescriptorProto};

/// One proto file, as generated code registers it.
#[derive(Debug)]
pub struct Schema {
    pub(super) file: &'static str,
    pub(super) descriptor: &'static [u8],
    pub(super) messages: &'static [NamedType],
    pub(super) redacted_fields: &'static [&'static str],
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
        Self { file, descriptor, messages, redacted_fields }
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

/// `TypeId::of` for a type that its module may lack. The import hides the stand-in if it has it.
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

pub(super) static WELL_KNOWN: &[Schema] = well_known! {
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
