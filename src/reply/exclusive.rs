//! Shares a `FnMut` between calls.

use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use crate::engine::lock;

/// A closure that serves one call at a time. A call from inside the closure panics, where a plain lock
/// would hang.
pub(crate) struct Exclusive<F> {
    closure: Mutex<F>,
    /// The thread that is running the closure, or zero.
    holder: AtomicUsize,
}

impl<F> Exclusive<F> {
    pub fn new(closure: F) -> Self {
        Self { closure: Mutex::new(closure), holder: AtomicUsize::new(0) }
    }

    pub fn run<T>(&self, call: impl FnOnce(&mut F) -> T) -> T {
        let thread = this_thread();
        assert!(
            self.holder.load(Ordering::Relaxed) != thread,
            "the closure caused a call to its own expectation; await that call in `returning_async`"
        );
        let mut closure = lock(&self.closure);
        self.holder.store(thread, Ordering::Relaxed);
        let _held = Held(&self.holder);
        call(&mut closure)
    }
}

fn this_thread() -> usize {
    thread_local!(static MARK: u8 = const { 0 });
    MARK.with(|mark| std::ptr::from_ref(mark).addr())
}

struct Held<'a>(&'a AtomicUsize);

impl Drop for Held<'_> {
    fn drop(&mut self) {
        self.0.store(0, Ordering::Relaxed);
    }
}
