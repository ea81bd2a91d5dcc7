//! The names that one controller's reports hide, beyond those that every report does.
//!
//! A recording can mark fields and metadata keys as secret. Other tests in the process must not be
//! affected, and printing happens far below any controller. So a controller puts its names in force on
//! the present thread while it does anything that may print.

use std::cell::RefCell;
use std::collections::HashSet;
use std::sync::{Arc, PoisonError, RwLock};

use crate::text::counted;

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

/// Says how `got` differs from `expected` without showing any of either, as in "differs only in blanks".
pub fn how_secrets_differ(expected: &[u8], got: &[u8]) -> String {
    let without_blanks = |text: &[u8]| {
        Vec::from_iter(text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()))
    };
    let (expected_scheme, expected_token) = split_scheme(expected);
    let (got_scheme, got_token) = split_scheme(got);

    if expected.eq_ignore_ascii_case(got) {
        "differs only in letter case".to_owned()
    } else if without_blanks(expected) == without_blanks(got) {
        "differs only in blanks".to_owned()
    } else if expected_token == got_token {
        match (expected_scheme, got_scheme) {
            (Some(_), None) => "lacks the scheme before the first space",
            (None, Some(_)) => "has an extra scheme before the first space",
            _ => "differs only in the scheme before the first space",
        }
        .to_owned()
    } else if expected.len() == got.len() {
        "has the same length".to_owned()
    } else {
        let direction = if got.len() > expected.len() { "longer" } else { "shorter" };
        let bytes = counted(got.len().abs_diff(expected.len()), "byte");
        format!("differs in length: it is {bytes} {direction}")
    }
}

/// Splits a value such as `Bearer abc` at its first space.
fn split_scheme(value: &[u8]) -> (Option<&[u8]>, &[u8]) {
    match value.iter().position(|byte| *byte == b' ') {
        Some(space) => (Some(&value[..space]), &value[space + 1..]),
        None => (None, value),
    }
}
