//! Waiting for a controller to be satisfied, to fail or to end.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use crate::engine::open_call::{ActiveCall, CallProgress, Patience};
#[cfg(feature = "transport")]
use crate::engine::reporting::report::Report;
use crate::engine::state::core::Core;
use crate::engine::state::locked::State;

/// How long `satisfied` lets messages that are on their way arrive. Turns, and not a timer, so that
/// a paused clock stays where it is, and a busy machine gets as many chances as an idle one.
const GRACE_TURNS: usize = 100;
const GRACE_TURN: Duration = Duration::from_micros(200);

/// What a report calls that wait.
pub(in crate::engine) const SATISFIED: &str = "`satisfied()`";

impl Core {
    pub(in crate::engine) fn active_calls(&self) -> Vec<Arc<dyn ActiveCall>> {
        self.lock().active_calls.values().cloned().collect()
    }

    /// Brings each open call up to date, and returns their progress.
    pub(in crate::engine) fn review(&self, patience: Patience) -> Vec<CallProgress> {
        let open =
            Vec::from_iter(self.active_calls().into_iter().map(|call| call.review(patience)));
        let ended = self.unchecked_calls().into_iter().map(Some).map(CallProgress::Unfinished);
        open.into_iter().chain(ended).collect()
    }

    /// Resolves once all expectations are met and all checks have run, or something has failed.
    pub(in crate::engine) async fn satisfied_or_failed(&self) {
        let mut turns_left = GRACE_TURNS;
        loop {
            self.wait_until(|state| state.unmet == 0 || !state.failures.is_empty()).await;
            let changed = self.changed.notified();
            self.lock().is_watched = true;
            let progresses = self.review(Patience::none());
            if !self.lock().failures.is_empty() {
                return;
            }
            let is_listening =
                progresses.iter().any(|call| matches!(call, CallProgress::Listening));
            if progresses.iter().any(|call| matches!(call, CallProgress::Unfinished(_))) {
                changed.await;
            } else if is_listening && turns_left > 0 {
                turns_left -= 1;
                std::thread::sleep(GRACE_TURN);
            } else if self.lock().unmet == 0 {
                return;
            }
            tokio::task::yield_now().await;
        }
    }

    pub async fn failed(&self) {
        self.wait_until(|state| !state.failures.is_empty()).await;
    }

    /// Waits for a failure that is more than an omission.
    #[cfg(feature = "transport")]
    pub async fn failed_for_good(&self) {
        self.wait_until(|state| state.failures.iter().any(|own| !own.is_an_omission())).await;
    }

    /// Waits until there have been this many failures, with each repeat counted.
    #[cfg(feature = "transport")]
    pub async fn failed_times(&self, count: usize) {
        self.wait_until(|state| state.failures.total() >= count).await;
    }

    /// What has been recorded by now. It does not verify, so no call is missing in it.
    #[cfg(feature = "transport")]
    pub fn failures_so_far(&self) -> Option<Report> {
        self.lock().failures.clone().into_result().err()
    }

    /// Whether the test is waiting in `satisfied()`.
    #[cfg(feature = "transport")]
    pub fn is_awaited(&self) -> bool {
        self.lock().waits.values().any(|wait| *wait == Some(SATISFIED))
    }

    #[cfg(feature = "transport")]
    pub async fn ended(&self) {
        self.wait_until(State::is_closed).await;
    }

    pub fn has_ended(&self) -> bool {
        self.lock().has_ended
    }

    async fn wait_until(&self, holds: impl Fn(&State) -> bool) {
        loop {
            let changed = self.changed.notified();
            {
                let mut state = self.lock();
                if holds(&state) {
                    return;
                }
                state.is_watched = true;
            }
            changed.await;
        }
    }
}

/// `tokio::spawn` compiles tokio's whole task machinery for each type of future, so all tasks have one.
pub(crate) fn spawn_boxed(task: Pin<Box<dyn Future<Output = ()> + Send>>) {
    tokio::spawn(task);
}

/// The result of whichever finishes first. `first` wins a tie.
pub(crate) async fn either<T>(
    first: impl Future<Output = T>,
    second: impl Future<Output = T>,
) -> T {
    let mut first = pin!(first);
    let mut second = pin!(second);
    poll_fn(|cx| match first.as_mut().poll(cx) {
        Poll::Pending => second.as_mut().poll(cx),
        ready => ready,
    })
    .await
}
