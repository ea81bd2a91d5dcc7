//! Asks a call's hook before each step, for both directions of its stream.

use std::future::pending;
use std::mem;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use http::HeaderMap;
use prost::bytes::Bytes;
use tokio::sync::Notify;
use tonic::{Code, Status};

use super::boundaries::MessageBoundaries;
use crate::engine::Core;
use crate::hook::{CallHook, Step, Strike};

/// With no hook, it lets everything pass.
#[derive(Default)]
pub(super) struct Gate {
    hook: OnceLock<(Arc<dyn CallHook>, Arc<Core>)>,
    /// It is set when an outage strikes, or to `None` when the stream ends without one.
    outcome: OnceLock<Option<Strike>>,
    has_closed: Notify,
}

impl Gate {
    pub fn set_hook(&self, hook: Arc<dyn CallHook>, core: Arc<Core>) {
        self.hook.get_or_init(|| (hook, core));
    }

    /// What the controller's end does to an open call is none of the test's doing, so no hook hears it.
    fn hook(&self) -> Option<&dyn CallHook> {
        let (hook, core) = self.hook.get()?;
        (!core.has_ended()).then_some(&**hook)
    }

    /// Lets no outage strike from now on.
    pub fn finish(&self) {
        self.outcome.get_or_init(|| None);
    }

    pub fn is_struck(&self) -> bool {
        matches!(self.outcome.get(), Some(Some(_)))
    }

    /// Waits for an outage to strike.
    pub async fn struck(&self) -> Option<Strike> {
        self.has_closed.notified().await;
        self.outcome.get().cloned().flatten()
    }

    /// Takes `step`, and returns false if an outage strikes there or has struck before.
    pub fn try_pass(&self, step: Step) -> bool {
        if self.outcome.get().is_none()
            && let Some(strike) = self.hook().and_then(|hook| hook.before(step))
        {
            self.outcome.get_or_init(|| Some(strike));
            self.has_closed.notify_one();
        }
        !self.is_struck()
    }

    /// Takes `step`, and never returns if an outage strikes there.
    pub async fn pass(&self, step: Step) {
        if !self.try_pass(step) {
            pending().await
        }
    }

    pub async fn pass_status(&self, trailers: &HeaderMap) {
        self.pass(Step::Status).await;
        if let Some(hook) = self.hook() {
            let status = Status::from_header_map(trailers);
            hook.note_ended(status.map_or(Code::Unknown, |status| status.code()));
        }
    }

    /// Takes a step for each reply that begins in `data`. Returns how many bytes come before the one at
    /// which an outage strikes, which is all of them if none does.
    pub fn pass_replies(&self, boundaries: &mut MessageBoundaries, data: &Bytes) -> usize {
        if self.hook.get().is_none() {
            return data.len();
        }
        let mut rest = data.clone();
        while !rest.is_empty() {
            let passed = data.len() - rest.len();
            if let Some(number) = boundaries.skip_message(&mut rest)
                && !self.try_pass(Step::Reply(number))
            {
                return passed;
            }
        }
        data.len()
    }

    /// Takes from `data` what the mock may read next, or `None` if an outage strikes there. With a hook
    /// that is one request at most, so that each is a step only when the mock asks for it.
    pub fn pass_request(
        &self,
        boundaries: &mut MessageBoundaries,
        data: &mut Bytes,
    ) -> Option<Bytes> {
        if self.hook.get().is_none() {
            return Some(mem::take(data));
        }
        let mut passed = data.clone();
        let number = boundaries.skip_message(data);
        passed.truncate(passed.len() - data.len());
        number.is_none_or(|number| self.try_pass(Step::Request(number))).then_some(passed)
    }

    pub fn idles_after(&self) -> Option<Duration> {
        self.hook()?.idles_after()
    }

    pub fn note_upload_ended(&self) {
        if let Some(hook) = self.hook() {
            hook.note_upload_ended();
        }
    }
}
