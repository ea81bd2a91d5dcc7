//! Runs the parts of a call that a server would run whether or not the client is reading.

use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Wake, Waker};

use tokio::runtime::Handle;
use tokio::task::{AbortHandle, coop};

use crate::mock::service::Target;

/// Bounds the first run of work that keeps yielding.
const FIRST_RUN_POLLS: usize = 1024;

impl Target {
    /// Runs `work` here for as long as it need not wait, and the rest in a task that ends with the
    /// controller. So what the client has already sent is dealt with before its call returns,
    /// however the scheduler is timed.
    pub(crate) fn run(
        &self,
        work: impl Future<Output = ()> + Send + 'static,
    ) -> Option<AbortHandle> {
        let mut work = Box::pin(work);
        let woken = Arc::new(Woken(AtomicBool::new(true)));
        let waker = Waker::from(woken.clone());
        for _ in (0..FIRST_RUN_POLLS).take_while(|_| woken.0.swap(false, Ordering::AcqRel)) {
            let mut work = pin!(coop::unconstrained(work.as_mut()));
            if work.as_mut().poll(&mut Context::from_waker(&waker)).is_ready() {
                return None;
            }
        }
        let Ok(runtime) = Handle::try_current() else {
            self.unserved("a stream that has to wait needs a tokio runtime; use #[tokio::test]");
            return None;
        };
        let core = self.core.clone();
        Some(runtime.spawn(async move { core.until_ended(work).await }).abort_handle())
    }
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Ordering::Release);
    }
}

/// Aborts a task when dropped, unless it has been released.
pub(crate) struct AbortOnDrop(pub Option<AbortHandle>);

impl AbortOnDrop {
    pub fn release(mut self) {
        self.0 = None;
    }
}

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.iter().for_each(AbortHandle::abort);
    }
}
