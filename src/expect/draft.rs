//! An expectation while it is being built, with no types.

use std::mem;
use std::sync::Arc;

use tonic::{Code, Status};

use super::behaviour::Behaviour;
use crate::call::Target;
use crate::engine::{Count, Expectation, ExpectationSpec, NodeId, Role, Sequence, Site};
use crate::reply::Responder;

pub(crate) struct Draft {
    pub target: Target,
    pub site: Site,
    pub behaviour: Behaviour,
    /// Whether it stands behind what the test has set itself, as a recorded call does.
    pub is_background: bool,
    /// This is `None` once the expectation has its reply.
    id: Option<NodeId>,
    role: Role,
    count: Option<Count>,
    after: Vec<NodeId>,
    sequences: Vec<Sequence>,
}

/// Panics at the caller's line if the set-up has a mistake.
#[track_caller]
pub(crate) fn or_panic<T>(result: Result<T, impl AsRef<str>>) -> T {
    match result {
        Ok(value) => value,
        Err(cause) => panic!("{}", cause.as_ref()),
    }
}

#[track_caller]
pub(super) fn panic_if_ok(status: &Status) {
    assert!(
        status.code() != Code::Ok,
        "a failure cannot have `Code::Ok`; use another code, or reply"
    );
}

impl Draft {
    #[track_caller]
    pub fn new(target: Target, role: Role) -> Self {
        Self::at(Site::caller(), target, role)
    }

    #[track_caller]
    pub fn at(site: Site, target: Target, role: Role) -> Self {
        let id = Some(or_panic(target.core.draft(target.id, site)));
        let after = Vec::new();
        let sequences = Vec::new();
        Self {
            target,
            site,
            behaviour: Behaviour::default(),
            is_background: false,
            id,
            role,
            count: None,
            after,
            sequences,
        }
    }

    /// `setter` is the method that asks for the count.
    #[track_caller]
    pub fn set_count(&mut self, count: Count, setter: &str) {
        assert!(
            self.role != Role::Stub,
            "a stub takes any number of calls, so `{setter}` would go unverified; use `expect_<rpc>()`"
        );
        if let Some(earlier) = self.count.replace(count).filter(|earlier| *earlier != count) {
            panic!("`{setter}` asks for {count}, but `times` has asked for {earlier}; keep one");
        }
    }

    #[track_caller]
    pub fn after(&mut self, earlier: &Expectation) {
        let id = earlier.id_in(&self.target.core);
        let cause =
            "`after` names an expectation of another controller; give both mocks the same one";
        self.after.push(or_panic(id.ok_or(cause)));
    }

    #[track_caller]
    pub fn in_sequence(&mut self, sequence: &Sequence) {
        assert!(
            sequence.bind(&self.target.core),
            "the sequence belongs to another controller; give both mocks the same one"
        );
        self.sequences.push(sequence.clone());
    }

    #[track_caller]
    pub fn never(mut self) -> Expectation {
        self.role = Role::Expectation;
        self.set_count(Count::exactly(0), "never");
        self.activate(Responder::Hang)
    }

    #[track_caller]
    pub fn activate(mut self, responder: Responder) -> Expectation {
        let default = if self.role == Role::Expectation { Count::exactly(1) } else { Count::ANY };
        let allowed = self.count.unwrap_or(default);
        let spec = ExpectationSpec {
            // `times(0)` must also win over a catch-all.
            role: if allowed.max == 0 { Role::Never } else { self.role },
            is_background: self.is_background,
            allowed,
            after: mem::take(&mut self.after),
            sequences: mem::take(&mut self.sequences),
            rule: Arc::new(Behaviour { responder, ..mem::take(&mut self.behaviour) }),
        };
        let id = self.id.take().expect("a draft goes live once");
        or_panic(self.target.core.activate(id, spec));
        Expectation::new(self.target.core.clone(), id)
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(id) = self.id {
            self.target.core.abandon(id);
        }
    }
}
