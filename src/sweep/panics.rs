//! Collects the panics of a run, in place of printing them.
//!
//! A run has one thread, so this also sees a panic in a spawned task, which tokio would swallow.

use std::cell::RefCell;
use std::panic::{self, PanicHookInfo};
use std::sync::Once;

use crate::engine::panic_message;

pub(super) struct Panic {
    /// The place and the message.
    pub text: String,
    pub is_in_a_task: bool,
}

thread_local!(static COLLECTED: RefCell<Option<Vec<Panic>>> = const { RefCell::new(None) });

/// `work` must not unwind. Other threads print their panics as before.
pub(super) fn collecting_panics<T>(work: impl FnOnce() -> T) -> (T, Vec<Panic>) {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let earlier = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !collect(info) {
                earlier(info);
            }
        }));
    });
    COLLECTED.set(Some(Vec::new()));
    let result = work();
    (result, COLLECTED.take().unwrap_or_default())
}

/// False if this thread is not collecting.
fn collect(info: &PanicHookInfo<'_>) -> bool {
    let add = |panics: &mut Vec<Panic>| {
        let place = info.location().map(|at| format!(" at {}:{}", at.file(), at.line()));
        let text =
            format!("panicked{}:\n{}", place.unwrap_or_default(), panic_message(info.payload()));
        panics.push(Panic { text, is_in_a_task: tokio::task::try_id().is_some() });
    };
    COLLECTED
        .try_with(|collected| collected.borrow_mut().as_mut().map(add).is_some())
        .unwrap_or(false)
}
