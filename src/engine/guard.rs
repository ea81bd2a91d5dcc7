//! Keeps a panic in the user's code from reaching the caller of a mock.

use std::any::Any;
use std::cell::Cell;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::thread::LocalKey;

use tokio::task::{self, coop};

/// The result of a closure of the test's, or the message of its panic.
pub(crate) fn guarded<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    caught(|| unmetered(work))
}

/// The result of `work`, or the message of its panic.
pub(crate) fn caught<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    let _catcher = Scoped::set(&CATCHER, Some(task::try_id()));
    catch_unwind(AssertUnwindSafe(work)).map_err(|payload| panic_message(&*payload))
}

/// Whether a panic on this thread would end in [`caught`], whose caller reports it.
#[cfg(feature = "transport")]
pub(crate) fn is_catching() -> bool {
    CATCHER.get() == Some(task::try_id())
}

thread_local! {
    /// The task in which the innermost [`caught`] runs, if there is such a call. A `LocalSet` may run
    /// other tasks inside it, whose panics tokio catches first.
    static CATCHER: Cell<Option<Option<task::Id>>> = const { Cell::new(None) };
    static IS_UNMETERED: Cell<bool> = const { Cell::new(false) };
}

/// Gives a thread's variable a value until it is dropped.
struct Scoped<T: Copy + 'static> {
    variable: &'static LocalKey<Cell<T>>,
    earlier: T,
}

impl<T: Copy> Scoped<T> {
    fn set(variable: &'static LocalKey<Cell<T>>, value: T) -> Self {
        Self { variable, earlier: variable.replace(value) }
    }
}

impl<T: Copy> Drop for Scoped<T> {
    fn drop(&mut self) {
        self.variable.set(self.earlier);
    }
}

/// Runs `work` outside tokio's cooperative budget. A closure that blocks on a call to a mock would
/// otherwise have to yield to the thread that it blocks, and would wait for ever.
pub(crate) fn unmetered<T>(work: impl FnOnce() -> T) -> T {
    let _unmetered = Scoped::set(&IS_UNMETERED, true);
    let work = pin!(coop::unconstrained(async { work() }));
    match work.poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => unreachable!("the future has no await"),
    }
}

/// Whether this thread is inside [`unmetered`].
pub(crate) fn is_unmetered() -> bool {
    IS_UNMETERED.get()
}

pub(crate) async fn guarded_future<T>(work: impl Future<Output = T>) -> Result<T, String> {
    let mut work = pin!(work);
    poll_fn(|cx| match caught(|| work.as_mut().poll(cx)) {
        Ok(poll) => poll.map(Ok),
        Err(message) => Poll::Ready(Err(message)),
    })
    .await
}

pub(crate) fn panic_message(payload: &(dyn Any + Send)) -> String {
    let text = payload.downcast_ref::<String>().map(String::as_str);
    text.or(payload.downcast_ref::<&str>().copied()).unwrap_or("(no message)").to_owned()
}

/// Locks `mutex` and ignores poison, since each panic is recorded where it happens.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
