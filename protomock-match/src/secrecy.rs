//! The names that one controller's reports hide, beyond those that every report does.
//!
//! A recording can mark fields and metadata keys as secret. Other tests in the process must not be
//! affected, and printing happens far below any controller. So a controller puts its names in force on
//! the present thread while it does anything that may print.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::{Arc, PoisonError, RwLock};

thread_local!(static IN_FORCE: RefCell<Option<SecretNames>> = const { RefCell::new(None) });

/// Full names of fields, and metadata keys. Clones share them.
#[derive(Debug, Clone, Default)]
pub struct SecretNames(Arc<RwLock<HashSet<String>>>);

impl SecretNames {
    pub fn add(&self, name: String) {
        self.0.write().unwrap_or_else(PoisonError::into_inner).insert(name);
    }

    pub fn in_force() -> Option<Self> {
        IN_FORCE.with_borrow(Clone::clone)
    }

    pub fn is_secret(name: &str) -> bool {
        let has =
            |names: &Self| names.0.read().unwrap_or_else(PoisonError::into_inner).contains(name);
        IN_FORCE.with_borrow(|names| names.as_ref().is_some_and(has))
    }

    /// Keeps `names` in force on this thread until the result is dropped.
    pub fn enter(names: Option<&Self>) -> Option<Entered> {
        names.map(|names| Entered(IN_FORCE.replace(Some(names.clone()))))
    }
}

/// Holds the names that were in force before.
#[derive(Debug)]
pub struct Entered(Option<SecretNames>);

impl Drop for Entered {
    fn drop(&mut self) {
        IN_FORCE.set(self.0.take());
    }
}
