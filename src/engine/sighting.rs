//! A call as a report shows it.

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use super::rule::Call;
use crate::secrecy::SecretNames;

/// It keeps the call, since two that differ may print alike: a long one is cut, and secrets are hidden.
#[derive(Clone)]
pub(crate) struct Sighting {
    pub(super) lines: Vec<String>,
    /// Those of its controller, for a contrast that is printed after that has ended.
    secrets: Option<SecretNames>,
    /// Only ever read.
    call: Arc<AssertUnwindSafe<Arc<dyn Call>>>,
}

impl Sighting {
    pub(super) fn new(call: &Arc<dyn Call>) -> Self {
        Self {
            lines: call.describe(),
            secrets: SecretNames::in_force(),
            call: Arc::new(AssertUnwindSafe(call.clone())),
        }
    }

    /// `None` if the two do not print alike.
    pub(super) fn contrast(&self, earlier: &Self) -> Option<Vec<String>> {
        let _secrets = SecretNames::enter(self.secrets.as_ref());
        (self.lines == earlier.lines).then(|| self.call.contrast(&*earlier.call.0))
    }
}

impl PartialEq for Sighting {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.call, &other.call) || self.contrast(other).is_some_and(|c| c.is_empty())
    }
}

impl fmt::Debug for Sighting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.lines.fmt(f)
    }
}
