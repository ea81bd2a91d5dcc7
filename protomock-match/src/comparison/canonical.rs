//! Saves work where one request meets many expectations: the request is decoded once, and hashed.

use std::sync::{Arc, Mutex, PoisonError};

use crate::options::rules::Rules;
use crate::options::scope::Scope;
use crate::schema::registry::MessageSchema;
use crate::tree::value::{Message, Unreadable};
use crate::walk::fingerprint;

/// Encodes a message, if that turns out to be needed.
pub type Encoded<'a> = &'a dyn Fn() -> Vec<u8>;

type Tree = Arc<Result<Message, Unreadable>>;

/// The canonical tree of one message, made when the first comparison needs it.
#[derive(Default)]
#[allow(missing_debug_implementations, reason = "unnameable outside the crate")]
pub struct Canonical(Mutex<Option<Tree>>);

impl Canonical {
    /// Shows `look` the tree as `rules` have it.
    pub(crate) fn with<T>(
        &self,
        schema: &MessageSchema,
        rules: &Rules,
        encoded: Encoded<'_>,
        look: impl FnOnce(&Message) -> T,
    ) -> Result<T, Unreadable> {
        let decode = || Arc::new(Message::decode(&schema.descriptor, encoded().into()));
        let tree = self
            .0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get_or_insert_with(decode)
            .clone();
        Ok(look(&rules.decoded(tree.as_ref().as_ref().map_err(Unreadable::clone)?)))
    }

    pub fn forget(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = None;
    }
}

/// A way to hash messages so that those which match have one hash. Comparisons of one type with the
/// same options share it.
#[allow(missing_debug_implementations, reason = "unnameable outside the crate")]
pub struct Hashing {
    pub(crate) schema: Arc<MessageSchema>,
    pub(crate) rules: Arc<Rules>,
    /// The numbers of the fields that count, if the comparison is partial.
    pub(crate) asked: Vec<u32>,
}

impl Hashing {
    /// A name that two hashings share only if they hash alike.
    pub fn name(&self) -> String {
        format!("{}{}{:?}", self.rules, self.rules.ignores_secrets, self.asked)
    }

    /// Returns `None` for a message that cannot be read, and so matches none that can.
    pub fn of_actual(&self, canonical: &Canonical, encoded: Encoded<'_>) -> Option<u64> {
        canonical.with(&self.schema, &self.rules, encoded, |message| self.of(message)).ok()
    }

    pub(crate) fn of(&self, message: &Message) -> u64 {
        fingerprint::of_asked(message, &Scope::root(&self.rules), &self.asked)
    }
}
