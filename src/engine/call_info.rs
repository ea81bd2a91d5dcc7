//! What a history knows of a call beside its request.

use std::fmt;
use std::sync::{Arc, Weak};

use tokio::time::Instant;
use tonic::Code;

use super::choosing::handles::Expectation;
use super::rule::{Call, MethodId, NodeId};
use super::state::core::Core;

/// When a call came, what answered it, and how it ended.
///
/// Each request in a history has one in its `extensions()`. It is a snapshot, taken when the test read
/// the history.
///
/// ```
/// use protomock::demo::{MockShopClient, Order, Receipt};
/// use protomock::{CallInfo, Controller};
/// use std::time::Duration;
///
/// Controller::run(async |ctrl| {
///     let shop = MockShopClient::new(&ctrl);
///     let busy = shop.expect_place().fails(tonic::Status::unavailable("busy"));
///     shop.expect_place().returns(Receipt::default());
///
///     while shop.client().place(Order::default()).await.is_err() {
///         tokio::time::sleep(Duration::from_secs(5)).await;
///     }
///
///     let calls = shop.calls_to_place();
///     let [first, second] = [0, 1].map(|n| calls[n].extensions().get::<CallInfo>().unwrap());
///     assert!(first.was_taken_by(&busy));
///     assert_eq!(second.time() - first.time(), Duration::from_secs(5));
///     assert_eq!(second.code(), Some(tonic::Code::Ok));
///     Ok(())
/// });
/// ```
#[derive(Clone)]
pub struct CallInfo {
    controller: Weak<Core>,
    time: Instant,
    number: usize,
    authority: Option<Arc<str>>,
    taken_by: Option<NodeId>,
    code: Option<Code>,
}

impl CallInfo {
    /// When the call reached the mock, on the clock of the runtime that served it. Under
    /// `Controller::run` that is the paused clock on every route.
    pub fn time(&self) -> Instant {
        self.time
    }

    /// The call's place among all calls of its controller, to any mock and any RPC. The first is 1.
    pub fn number(&self) -> usize {
        self.number
    }

    /// The host that the client named, with any port, such as `shop.test:443`.
    ///
    /// It is `None` on the trait, and on `client()` or `transport()` unless the client has an origin.
    pub fn authority(&self) -> Option<&str> {
        self.authority.as_deref()
    }

    /// Whether this expectation or stub took the call. A `never()` takes none.
    pub fn was_taken_by(&self, expectation: &Expectation) -> bool {
        let id = self.controller.upgrade().and_then(|core| expectation.id_in(&core));
        id.is_some() && id == self.taken_by
    }

    /// The code with which the call ended on the server, or `None` while it is open. It is `Cancelled`
    /// if the client left or its deadline passed.
    ///
    /// Over a `Channel`, the server learns a moment later that a client has dropped a call.
    pub fn code(&self) -> Option<Code> {
        self.code
    }
}

impl fmt::Debug for CallInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CallInfo")
            .field("number", &self.number)
            .field("time", &self.time)
            .field("authority", &self.authority)
            .field("code", &self.code)
            .finish_non_exhaustive()
    }
}

impl Core {
    /// Every call, oldest first.
    pub fn history(&self, method: MethodId) -> Vec<(Arc<dyn Call>, CallInfo)> {
        let state = self.lock();
        let history = &state.methods[method].history;
        let mut calls = Vec::with_capacity(history.records.len());
        let mut unfinished = Vec::new();
        for (index, record) in history.records.iter().enumerate() {
            let info = CallInfo {
                controller: self.this.clone(),
                time: history.time_of(record),
                number: record.number(),
                authority: history.authority_of(record),
                taken_by: record.answered_by(),
                code: record.code,
            };
            if let Some(call) = state.active_calls.get(&record.number()) {
                unfinished.push((index, call.clone()));
            }
            calls.push((record.call.clone(), info));
        }
        drop(state);

        // A call may have ended though its server task has yet to finish.
        for (index, call) in unfinished {
            calls[index].1.code = call.code();
        }
        calls
    }
}
