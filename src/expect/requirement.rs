//! What a controller requires of every call.

use std::sync::Arc;

use protomock_match::Matcher;

use super::behaviour::Behaviour;
use super::checks::{MetadataCheck, Wanted};
use super::draft::or_refuse;
use crate::call::metadata;
use crate::engine::{Controller, Site};

impl Controller {
    /// Every later call to every mock must have `key`, whatever answers it. All its values must match.
    ///
    /// ```
    /// use protomock::{Controller, predicate};
    ///
    /// let ctrl = Controller::new();
    /// ctrl.require_metadata("authorization", predicate::str::starts_with("Bearer "));
    /// ```
    ///
    /// # Panics
    /// If `key` is no key for text.
    #[track_caller]
    pub fn require_metadata(&self, key: impl AsRef<str>, matcher: impl Matcher<str>) {
        let key = or_refuse(metadata::text_key(key.as_ref()).and_then(metadata::for_request));
        let check = MetadataCheck { key, wanted: Wanted::AllMatching(Box::new(matcher)) };
        let rule = Behaviour { head_checks: vec![Box::new(check)], ..Behaviour::default() };
        self.core.require(Site::caller(), Arc::new(rule));
    }
}
