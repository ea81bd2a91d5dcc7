//! Each limit of `docs/limits.md`, from both sides. The sweep's are tested with the sweep.

mod calls;
mod matching;
