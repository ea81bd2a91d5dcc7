//! The well-known types that a comparison treats specially.

pub(crate) const ANY: &str = "google.protobuf.Any";
pub(crate) const TIMESTAMP: &str = "google.protobuf.Timestamp";
pub(crate) const DURATION: &str = "google.protobuf.Duration";
pub(crate) const FIELD_MASK: &str = "google.protobuf.FieldMask";
pub(crate) const STRUCT: &str = "google.protobuf.Struct";
pub(crate) const LIST_VALUE: &str = "google.protobuf.ListValue";
pub(crate) const VALUE: &str = "google.protobuf.Value";
pub(crate) const ANY_TYPE_URL: u32 = 1;
pub(crate) const ANY_VALUE: u32 = 2;
