//! Collects the panics of a run, in place of printing them.
//!
//! tokio swallows a panic in a task, and only the process's panic hook sees it. So our hook is kept in
//! front of any that the process sets, and passes on the panics of all other threads.

use std::cell::{Cell, RefCell};
use std::panic::{self, PanicHookInfo};
use std::sync::{Arc, Mutex};
use std::{ptr, thread};

use super::outcome::{Panic, PanicPlace};
use crate::engine::{is_catching, lock, panic_message};

/// The panics of the threads that have joined it.
#[derive(Clone, Default)]
pub(super) struct Panics(Arc<Mutex<Vec<Caught>>>);

#[derive(Clone)]
struct Caught {
    panic: Panic,
    /// Whether tokio catches it. A panic in a mock's closure is in the controller's report, and one in
    /// the test's own future ends that.
    is_swallowed: bool,
}

thread_local!(static JOINED: RefCell<Option<Panics>> = const { RefCell::new(None) });

impl Panics {
    /// Collects this thread's panics from now on, and no longer passes them to any other collection.
    pub fn join(&self) {
        JOINED.set(Some(self.clone()));
    }

    pub fn leave() {
        JOINED.set(None);
    }

    /// The panics that have ended a task.
    pub fn in_tasks(&self) -> Vec<Panic> {
        let all = lock(&self.0);
        all.iter().filter(|own| own.is_swallowed).map(|own| own.panic.clone()).collect()
    }

    /// The latest panic, which has ended the test with `message` unless it was merely resumed.
    pub fn of_the_test(&self, message: String) -> Panic {
        let all = lock(&self.0);
        let raised = all.iter().rfind(|own| own.panic.message == message);
        Panic { place: raised.and_then(|own| own.panic.place.clone()), message }
    }
}

/// Makes sure once, for one test, that our hook is in front.
///
/// std shows the hook only to one who takes it, and a panic in that moment would be missed. So it is
/// taken only while no run is going on in the process.
#[derive(Default)]
pub(crate) struct HookCheck {
    is_done: Cell<bool>,
}

/// Keeps the hook in its place until it is dropped.
pub(super) struct HookInUse(());

static RUNS_IN_PROGRESS: Mutex<usize> = Mutex::new(0);

impl HookCheck {
    pub(super) fn begin_run(&self) -> HookInUse {
        let mut runs = lock(&RUNS_IN_PROGRESS);
        if *runs == 0 && !self.is_done.replace(true) {
            install_hook();
        }
        *runs += 1;
        HookInUse(())
    }
}

impl Drop for HookInUse {
    fn drop(&mut self) {
        *lock(&RUNS_IN_PROGRESS) -= 1;
    }
}

type Hook = dyn Fn(&PanicHookInfo<'_>) + Send + Sync;

/// Puts our hook in front, unless it is there.
fn install_hook() {
    static OUR_ADDRESS: Mutex<usize> = Mutex::new(0);
    let address = |hook: &Hook| ptr::from_ref(hook).addr();
    let mut our_address = lock(&OUR_ADDRESS);
    let mut hook = panic::take_hook();
    if address(&*hook) != *our_address {
        let earlier = hook;
        let reinstall = Reinstall;
        hook = Box::new(move |info| {
            let _kept = &reinstall;
            match JOINED.try_with(|joined| joined.borrow().clone()) {
                Ok(Some(panics)) => lock(&panics.0).push(Caught::new(info)),
                Ok(None) | Err(_) => earlier(info),
            }
        });
        *our_address = address(&*hook);
    }
    panic::set_hook(hook);
}

/// It is dropped with our hook when another takes its place, which may happen in the middle of a run.
struct Reinstall;

impl Drop for Reinstall {
    fn drop(&mut self) {
        if !thread::panicking() {
            install_hook();
        }
    }
}

impl Caught {
    fn new(info: &PanicHookInfo<'_>) -> Self {
        let place =
            info.location().map(|at| PanicPlace { file: at.file().to_owned(), line: at.line() });
        Self {
            panic: Panic { place, message: panic_message(info.payload()) },
            is_swallowed: tokio::task::try_id().is_some() && !is_catching(),
        }
    }
}
