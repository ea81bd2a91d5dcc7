//! `grpc-timeout`, as a tonic server applies it: until the reply's headers, and no longer.

use std::pin::Pin;
use std::task::Context;
use std::time::Duration;

use tokio::time::Sleep;
use tonic::metadata::MetadataMap;

/// A malformed value is no deadline, as in tonic.
pub(in crate::call) fn timeout_of(metadata: &MetadataMap) -> Option<Duration> {
    let text = metadata.get("grpc-timeout")?.to_str().ok()?;
    let (digits, unit) = text.split_at(text.len().checked_sub(1)?);
    let amount: u64 = digits.parse().ok().filter(|_| digits.len() <= 8)?;
    Some(match unit {
        "H" => Duration::from_secs(amount * 3600),
        "M" => Duration::from_secs(amount * 60),
        "S" => Duration::from_secs(amount),
        "m" => Duration::from_millis(amount),
        "u" => Duration::from_micros(amount),
        "n" => Duration::from_nanos(amount),
        _ => return None,
    })
}

/// Its timer starts when the call first has to wait, so a call that never does needs no runtime.
pub(in crate::call) struct Deadline {
    timeout: Option<Duration>,
    timer: Option<Pin<Box<Sleep>>>,
}

impl Deadline {
    pub fn new(timeout: Option<Duration>) -> Self {
        Self { timeout, timer: None }
    }

    pub fn start(&mut self, cx: &Context<'_>) {
        if let Some(timeout) = self.timeout.take() {
            self.timer = Some(Box::pin(tokio::time::sleep(timeout)));
            cx.waker().wake_by_ref();
        }
    }

    /// Returns true at the first poll after the deadline, and never again.
    pub fn has_passed(&mut self, cx: &mut Context<'_>) -> bool {
        self.timer.take_if(|timer| timer.as_mut().poll(cx).is_ready()).is_some()
    }
}
