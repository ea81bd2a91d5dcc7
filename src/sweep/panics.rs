//! Collects the panics of a run, in place of printing them.
//!
//! tokio swallows a panic in a task, and only the process's panic hook sees it. So that hook is kept in
//! front of any that the process sets, and passes on the panics of all other threads.

use std::cell::RefCell;
use std::panic::{self, PanicHookInfo};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::{mem, ptr, thread};

use crate::engine::{lock, panic_message};

pub(super) struct Panic {
    /// As ` at file:line`.
    pub place: String,
    pub message: String,
    pub is_in_a_task: bool,
}

/// The panics of the threads that have joined it.
#[derive(Clone, Default)]
pub(super) struct Panics(Arc<Mutex<Vec<Panic>>>);

thread_local!(static JOINED: RefCell<Option<Panics>> = const { RefCell::new(None) });

impl Panics {
    /// Collects this thread's panics from now on, and no longer those of any other in `self`.
    pub fn join(&self) {
        JOINED.set(Some(self.clone()));
    }

    pub fn leave() {
        JOINED.set(None);
    }

    pub fn take(&self) -> Vec<Panic> {
        mem::take(&mut lock(&self.0))
    }
}

type Hook = dyn Fn(&PanicHookInfo<'_>) + Send + Sync;

/// Puts the collecting hook in front, unless it is there.
pub(super) fn install_hook() {
    static INSTALLED: AtomicUsize = AtomicUsize::new(0);
    static INSTALLING: Mutex<()> = Mutex::new(());
    let address = |hook: &Hook| ptr::from_ref(hook).addr();
    let _one_at_a_time = lock(&INSTALLING);
    let mut hook = panic::take_hook();
    if address(&*hook) != INSTALLED.load(Ordering::SeqCst) {
        let (earlier, reinstall) = (hook, Reinstall);
        hook = Box::new(move |info| {
            let _kept = &reinstall;
            if !collect(info) {
                earlier(info);
            }
        });
        INSTALLED.store(address(&*hook), Ordering::SeqCst);
    }
    panic::set_hook(hook);
}

/// Is dropped with the hook when another takes its place, which may happen in the middle of a run.
struct Reinstall;

impl Drop for Reinstall {
    fn drop(&mut self) {
        if !thread::panicking() {
            install_hook();
        }
    }
}

/// False if this thread has joined no run.
fn collect(info: &PanicHookInfo<'_>) -> bool {
    let Ok(Some(panics)) = JOINED.try_with(|joined| joined.borrow().clone()) else { return false };
    let place = info.location().map(|at| format!(" at {}:{}", at.file(), at.line()));
    lock(&panics.0).push(Panic {
        place: place.unwrap_or_default(),
        message: panic_message(info.payload()),
        is_in_a_task: tokio::task::try_id().is_some(),
    });
    true
}
