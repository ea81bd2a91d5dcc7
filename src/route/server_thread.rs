//! A thread with a runtime of its own, so that a socket is served while the test's thread is blocked.

use std::io;
use std::sync::{Mutex, mpsc};
use std::thread::{self, JoinHandle};

use tokio::runtime::Builder;
use tokio::sync::oneshot;
use tokio::task::{JoinSet, yield_now};

use crate::engine::{PATIENCE, either, lock};

/// The turns in which what has been decided is written out, or a cut is noticed.
const LAST_TURNS: usize = 4;

/// Dropping it stops the thread, and waits for that.
#[derive(Debug)]
pub(super) struct ServerThread {
    stop: Option<oneshot::Sender<()>>,
    /// Hung up when the runtime is gone.
    stopped: Mutex<mpsc::Receiver<()>>,
    thread: Option<JoinHandle<()>>,
}

impl ServerThread {
    /// `prepare` runs on this thread, in the context of the new runtime. It gives what to run
    /// there, which puts a task for each connection in the set.
    pub fn spawn<F>(prepare: impl FnOnce() -> io::Result<F>) -> io::Result<Self>
    where
        F: AsyncFnOnce(&mut JoinSet<()>) + Send + 'static,
    {
        let (stop, stopping) = oneshot::channel();
        let (alive, stopped) = mpsc::channel();
        let (send_work, work) = oneshot::channel::<F>();
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let handle = runtime.handle().clone();
        let thread = thread::Builder::new().name("protomock".into()).spawn(move || {
            runtime.block_on(async {
                let mut connections = JoinSet::new();
                let Ok(work) = work.await else { return };
                either(async { drop(stopping.await) }, work(&mut connections)).await;
                settle().await;
                connections.shutdown().await;
                settle().await;
            });
            runtime.shutdown_timeout(PATIENCE);
            drop::<mpsc::Sender<()>>(alive);
        })?;
        let _context = handle.enter();
        let _ = send_work.send(prepare()?);
        Ok(Self { stop: Some(stop), stopped: stopped.into(), thread: Some(thread) })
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
        let stopped = lock(&self.stopped);
        if is_elsewhere && stopped.recv_timeout(PATIENCE) != Err(mpsc::RecvTimeoutError::Timeout) {
            let _ = server.join();
        }
    }
}
