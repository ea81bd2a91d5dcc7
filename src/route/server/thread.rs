//! A thread with a runtime of its own, so that a socket is served while the test's thread is blocked.

use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::yield_now;

use crate::engine::{CLOSURE_TIMEOUT, either};

/// How many turns the runtime gets before it stops, to write out queued frames and notice cuts.
const LAST_TURNS: usize = 4;

/// Dropping it stops the thread, and waits for that.
pub(super) struct ServerThread {
    pub handle: Handle,
    stop: Option<oneshot::Sender<()>>,
    /// Disconnects when the thread has dropped its runtime.
    stopped: mpsc::Receiver<()>,
    thread: Option<JoinHandle<()>>,
}

impl ServerThread {
    /// Runs `work` until it is stopped. `cut` then cuts the connections.
    pub fn spawn(
        work: impl Future<Output = ()> + Send + 'static,
        cut: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        let (stop, stopping) = oneshot::channel();
        let (alive, stopped) = mpsc::channel();
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let thread = thread::Builder::new().name("protomock".into()).spawn(move || {
            runtime.block_on(async {
                either(async { drop(stopping.await) }, work).await;
                settle().await;
                cut();
                settle().await;
            });
            runtime.shutdown_timeout(CLOSURE_TIMEOUT);
            drop::<mpsc::Sender<()>>(alive);
        })?;
        Ok(Self { handle, stop: Some(stop), stopped, thread: Some(thread) })
    }
}

async fn settle() {
    for _ in 0..LAST_TURNS {
        yield_now().await;
    }
}

impl Drop for ServerThread {
    fn drop(&mut self) {
        self.stop = None;
        let Some(server) = self.thread.take() else { return };
        // One of its own closures may be the one that drops it, or be waiting for this thread.
        let is_elsewhere = server.thread().id() != thread::current().id();
        if is_elsewhere
            && self.stopped.recv_timeout(CLOSURE_TIMEOUT) != Err(mpsc::RecvTimeoutError::Timeout)
        {
            let _ = server.join();
        }
    }
}
