//! Decides whether the test has passed.
//!
//! `verification` brings each open call up to date, and gathers the failures and the unmet
//! expectations. `waiting` does that again at each change, for `satisfied()` and `failed()`. `watchdog`
//! explains a wait that goes on too long. `conclusion` has what follows a pass.

mod conclusion;
pub(super) mod verification;
pub(super) mod waiting;
pub(super) mod watchdog;
