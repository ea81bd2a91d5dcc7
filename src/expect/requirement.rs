//! What a controller requires of every call.

use std::sync::Arc;

use protomock_match::{Matcher, satisfies};

use super::behaviour::Behaviour;
use super::checks::{MetadataCheck, Wanted};
use super::draft::or_refuse;
use crate::call::metadata;
use crate::engine::{Controller, Site};

/// What `require_metadata` takes. `Form` only tells a string from a matcher.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is neither a string nor a matcher of `str`",
    note = "pass the value itself, or a matcher such as `predicate::str::starts_with(..)`"
)]
pub trait RequiredValue<Form> {
    fn into_matcher(self, key: &str) -> Result<Box<dyn Matcher<str>>, String>;
}

impl RequiredValue<String> for String {
    fn into_matcher(self, key: &str) -> Result<Box<dyn Matcher<str>>, String> {
        metadata::text_entry(key, &self)?;
        Ok(Box::new(satisfies(format!("{self:?}"), move |value: &str| value == self)))
    }
}

// This takes only references, so that a user's matcher that is also `AsRef<str>` is not ambiguous.
impl<S: AsRef<str> + ?Sized> RequiredValue<String> for &S {
    fn into_matcher(self, key: &str) -> Result<Box<dyn Matcher<str>>, String> {
        RequiredValue::<String>::into_matcher(self.as_ref().to_owned(), key)
    }
}

impl<M: Matcher<str>> RequiredValue<()> for M {
    fn into_matcher(self, _: &str) -> Result<Box<dyn Matcher<str>>, String> {
        Ok(Box::new(self))
    }
}

impl Controller {
    /// Every later call to every mock must have `key`, whatever answers it. All its values must be
    /// `value`, which is a string or a matcher of one.
    ///
    /// ```
    /// use protomock::{Controller, predicate};
    ///
    /// let ctrl = Controller::new();
    /// ctrl.require_metadata("x-tenant", "acme");
    /// ctrl.require_metadata("authorization", predicate::str::starts_with("Bearer "));
    /// ```
    ///
    /// # Panics
    /// If `key` is not a key for text, or if `value` is a string that metadata cannot hold.
    #[track_caller]
    pub fn require_metadata<Form>(&self, key: impl AsRef<str>, value: impl RequiredValue<Form>) {
        let key = or_refuse(metadata::text_key(key.as_ref()).and_then(metadata::for_request));
        let wanted = Wanted::AllMatching(or_refuse(value.into_matcher(key.as_str())));
        let check = MetadataCheck { key, wanted };
        let rule = Behaviour { head_checks: vec![Box::new(check)], ..Behaviour::default() };
        self.core.require(Site::caller(), Arc::new(rule));
    }
}
