//! What a call still owes the test.

use super::life::Life;
use super::state::{Owed, Terms};
use crate::engine::{Failure, PATIENCE, Role, Standing};
use crate::text::counted;

impl Life {
    /// Only while nobody else is running the work.
    pub fn standing(&self) -> Standing {
        let (rpc, _secrets) = (self.target.rpc, self.target.core.hide_secrets());
        let (terms, owed, unread, is_uploading, is_tapped, has_ended) = self.read(|state| {
            let (is_tapped, has_ended) = (state.tap.is_some(), state.cause().is_some());
            let owed = state.owed.clone();
            (state.terms, owed, state.inbox.len(), state.is_uploading(), is_tapped, has_ended)
        });
        let Some(terms) = terms else {
            return if has_ended {
                Standing::Done
            } else {
                Standing::Owing(Some(Failure::Undecided { rpc }))
            };
        };
        match owed {
            Owed::Step(describe) if terms.role == Role::Expectation => {
                let (lines, before) = (describe(), Vec::new());
                Standing::Owing(Some(Failure::Script {
                    rpc,
                    site: terms.site,
                    lines,
                    before,
                    is_unfinished: true,
                }))
            }
            Owed::WholeUpload => self.unchecked(
                terms,
                "its closure takes the whole upload, and the client has not ended that".into(),
            ),
            Owed::EachMessage if unread > 0 => self.unchecked(
                terms,
                format!(
                    "its closure has not read {}; await `ctrl.satisfied()`, \
                     or drop the request if it needs no more",
                    counted(unread, "message")
                ),
            ),
            Owed::Nothing if !is_tapped => Standing::Done,
            _ if is_uploading => Standing::Listening,
            _ => Standing::Done,
        }
    }

    /// The standing of a call whose work another thread does not give back.
    pub fn stuck(&self) -> Standing {
        let cause = |part: &str| format!("{part} was still running after {PATIENCE:?}");
        match self.read(|state| state.terms) {
            Some(terms) => self.unchecked(terms, cause("its closure")),
            None => Standing::Owing(Some(Failure::Unserved {
                rpc: self.target.rpc.to_string(),
                cause: cause("a matcher"),
            })),
        }
    }

    fn unchecked(&self, Terms { site, role, .. }: Terms, cause: String) -> Standing {
        let failure = Failure::Unchecked { rpc: self.target.rpc, site, cause };
        Standing::Owing((role == Role::Expectation).then_some(failure))
    }
}
