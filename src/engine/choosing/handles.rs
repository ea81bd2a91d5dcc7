//! The handles that put expectations in order.

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use crate::engine::guard::lock;
use crate::engine::rule::NodeId;
use crate::engine::state::core::Core;

/// A live expectation, to count its calls or to order another [`after`](crate::ExpectationBuilder::after) it.
///
/// ```
/// # use protomock::{Controller, demo::*};
/// # let ctrl = Controller::new();
/// # let mock = MockGreeterClient::new(&ctrl);
/// let greeting = mock.expect_say_hello().times(..).returns(HelloReply::default());
/// assert_eq!(greeting.count(), 0);
/// ```
#[derive(Clone)]
pub struct Expectation {
    core: Arc<Core>,
    id: NodeId,
}

impl Expectation {
    pub(crate) fn new(core: Arc<Core>, id: NodeId) -> Self {
        Self { core, id }
    }

    /// How many calls it has taken.
    pub fn count(&self) -> usize {
        self.core.calls(self.id)
    }

    /// Its id, if it belongs to `core`.
    pub(crate) fn id_in(&self, core: &Arc<Core>) -> Option<NodeId> {
        Arc::ptr_eq(&self.core, core).then_some(self.id)
    }
}

impl fmt::Debug for Expectation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Expectation").field("count", &self.count()).finish_non_exhaustive()
    }
}

/// Orders expectations one after another, across all mocks of one controller.
///
/// ```
/// use protomock::{Controller, Sequence, demo::*};
/// use tonic::Request;
///
/// # #[tokio::main(flavor = "current_thread")] async fn main() {
/// let ctrl = Controller::new();
/// let greeter = MockGreeterClient::new(&ctrl);
/// let shop = MockShopClient::new(&ctrl);
/// let visit = Sequence::new();
/// greeter.expect_say_hello().in_sequence(&visit).returns(HelloReply::default());
/// shop.expect_place().in_sequence(&visit).returns(Receipt::default());
///
/// assert!(shop.place(Request::new(Order::default())).await.is_err());
/// assert!(ctrl.finish().unwrap_err().to_string().contains("too early"));
/// # }
/// ```
#[derive(Debug, Clone, Default)]
pub struct Sequence(Arc<SequenceState>);

#[derive(Debug, Default)]
struct SequenceState {
    controller: OnceLock<Weak<Core>>,
    last: Mutex<Option<NodeId>>,
}

impl Sequence {
    /// Creates an empty sequence, to pass to [`in_sequence`](crate::ExpectationBuilder::in_sequence).
    pub fn new() -> Self {
        Self::default()
    }

    /// Ties a new sequence to `core`. Returns false if it belongs to another.
    pub(crate) fn bind(&self, core: &Arc<Core>) -> bool {
        self.0.controller.get_or_init(|| Arc::downgrade(core)).as_ptr() == Arc::as_ptr(core)
    }

    /// Makes `id` the last step, and returns the one before it.
    pub(in crate::engine) fn append(&self, id: NodeId) -> Option<NodeId> {
        lock(&self.0.last).replace(id)
    }
}
