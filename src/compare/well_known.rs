//! The well-known types that a comparison treats specially.

pub(super) const ANY: &str = "google.protobuf.Any";
pub(super) const TIMESTAMP: &str = "google.protobuf.Timestamp";
pub(super) const DURATION: &str = "google.protobuf.Duration";
pub(super) const FIELD_MASK: &str = "google.protobuf.FieldMask";
pub(super) const STRUCT: &str = "google.protobuf.Struct";
pub(super) const LIST_VALUE: &str = "google.protobuf.ListValue";
pub(super) const VALUE: &str = "google.protobuf.Value";
pub(super) const ANY_TYPE_URL: u32 = 1;
pub(super) const ANY_VALUE: u32 = 2;
