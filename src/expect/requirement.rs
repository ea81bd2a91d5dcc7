//! What a controller requires of every call.

use std::sync::Arc;

use protomock_match::Matcher;

use super::behaviour::Behaviour;
use super::checks::{MetadataCheck, Wanted};
use super::draft::or_panic;
use crate::call::metadata;
use crate::engine::{Controller, Requirement, Site};
use crate::text::service_or_rpc_name;

/// What `require_metadata` takes. `Form` only distinguishes a string from a matcher.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is neither a string nor a matcher of `str`",
    note = "pass the value itself, or a matcher such as `predicate::str::starts_with(..)`"
)]
pub trait RequiredValue<Form> {
    fn into_required(self) -> Required;
}

#[allow(missing_debug_implementations, reason = "unnameable outside the crate")]
pub enum Required {
    Text(String),
    Matching(Box<dyn Matcher<str>>),
}

impl RequiredValue<String> for String {
    fn into_required(self) -> Required {
        Required::Text(self)
    }
}

// This takes only references, so that a user's matcher that is also `AsRef<str>` is not ambiguous.
impl<S: AsRef<str> + ?Sized> RequiredValue<String> for &S {
    fn into_required(self) -> Required {
        Required::Text(self.as_ref().to_owned())
    }
}

impl<M: Matcher<str>> RequiredValue<()> for M {
    fn into_required(self) -> Required {
        Required::Matching(Box::new(self))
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
        self.require(None, key.as_ref(), value.into_required());
    }

    /// [`require_metadata`](Self::require_metadata) for one service or one RPC. It takes the full name
    /// of the service, or the path of the RPC.
    ///
    /// A name that has no mock at the controller's end is a failure, since a misspelt one would check
    /// nothing. With [`delegate_to`](Self::delegate_to) any name is accepted.
    ///
    /// ```
    /// # use protomock::{Controller, demo::*};
    /// let ctrl = Controller::new();
    /// let shop = MockShopClient::new(&ctrl);
    /// ctrl.require_metadata_on("shop.Shop", "x-tenant", "acme");
    /// ctrl.require_metadata_on("/shop.Shop/Place", "authorization", "Bearer secret");
    /// ```
    ///
    /// # Panics
    /// As `require_metadata` does, and if the name is neither a service's nor a path.
    #[track_caller]
    pub fn require_metadata_on<Form>(
        &self,
        service_or_path: impl AsRef<str>,
        key: impl AsRef<str>,
        value: impl RequiredValue<Form>,
    ) {
        let scope = service_or_rpc_name(service_or_path.as_ref());
        self.require(Some(scope.into()), key.as_ref(), value.into_required());
    }

    #[track_caller]
    fn require(&self, scope: Option<Arc<str>>, key: &str, value: Required) {
        let key = or_panic(metadata::text_key(key).and_then(metadata::for_request));
        let wanted = match value {
            Required::Text(text) => {
                or_panic(metadata::text_entry(key.as_str(), &text));
                Wanted::AllEqual(text.into_bytes())
            }
            Required::Matching(matcher) => Wanted::AllMatching(matcher),
        };
        let check = MetadataCheck { key, wanted };
        let rule = Behaviour { head_checks: vec![Box::new(check)], ..Behaviour::default() };
        self.core.require(Requirement { site: Site::caller(), scope, rule: Arc::new(rule) });
    }
}
