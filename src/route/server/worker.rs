//! Where the sockets of a server are served. That is a thread with a runtime of its own, so that they
//! work while the test's thread is blocked, unless the controller's host lends its runtime.

use std::io;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::yield_now;

use crate::call::BoxFuture;
use crate::engine::either;

/// How long the end of a server waits for its thread, which a closure of the test's may block for good.
/// A thread that takes longer is left to finish by itself.
const THREAD_TIMEOUT: Duration = Duration::from_secs(1);
/// How many turns the runtime gets before it stops, to write out queued frames and notice cuts.
const LAST_TURNS: usize = 4;

/// Dropping it stops the serving, and waits for the thread if there is one.
pub(super) struct Worker {
    pub handle: Handle,
    stop: Option<oneshot::Sender<()>>,
    /// The receiver disconnects when the thread has dropped its runtime.
    thread: Option<(JoinHandle<()>, mpsc::Receiver<()>)>,
}

impl Worker {
    /// Whether it runs on the host's runtime, whose clock is paused.
    pub fn is_on_a_lent_runtime(&self) -> bool {
        self.thread.is_none()
    }

    /// Runs `work` until it is stopped. `cut` then cuts the connections.
    pub fn spawn(
        lent_runtime: Option<Handle>,
        work: impl Future<Output = ()> + Send + 'static,
        cut: impl FnOnce() + Send + 'static,
    ) -> io::Result<Self> {
        let (stop, stopping) = oneshot::channel();
        let serve: BoxFuture<()> = Box::pin(async {
            either(async { drop(stopping.await) }, work).await;
            settle().await;
            cut();
            settle().await;
        });
        if let Some(handle) = lent_runtime {
            handle.spawn(serve);
            return Ok(Self { handle, stop: Some(stop), thread: None });
        }
        let (alive, stopped) = mpsc::channel();
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let thread = thread::Builder::new().name("protomock".into()).spawn(move || {
            runtime.block_on(serve);
            runtime.shutdown_timeout(THREAD_TIMEOUT);
            drop::<mpsc::Sender<()>>(alive);
        })?;
        Ok(Self { handle, stop: Some(stop), thread: Some((thread, stopped)) })
    }
}

async fn settle() {
    for _ in 0..LAST_TURNS {
        yield_now().await;
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        self.stop = None;
        let Some((server, stopped)) = self.thread.take() else { return };
        // One of its own closures may be the one that drops it, or be waiting for this thread.
        let is_elsewhere = server.thread().id() != thread::current().id();
        if is_elsewhere
            && stopped.recv_timeout(THREAD_TIMEOUT) != Err(mpsc::RecvTimeoutError::Timeout)
        {
            let _ = server.join();
        }
    }
}
