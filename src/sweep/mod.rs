//! Runs one test again and again, with each outage at each point of its calls.
//!
//! `outage` describes each outage in one place, in the terms of `spec`. `kind` adds the service's own
//! statuses. A `plan` is a list of outages, each with the point at which it strikes, and `search` goes
//! through the plans, the shortest first, after a `clean_run` with no outage.
//!
//! `trial` runs one plan, with an `injector` as the hook of the run's servers. That makes the outages
//! happen, and keeps a `trace` of all that the servers saw. From the trace, `choices` gives the next
//! plans. `verdict` judges the facts of a run, and gives each `symptom` of one that fails. `rulings`
//! judges what the run's controller reports on the way.
//!
//! The rest puts results into words. `story` and `advice` describe one failure, `findings` gathers the
//! failures that no `pattern` accepts, `suggestion` makes patterns for them, and `map` draws them.
//! `summary` describes a pass, and `progress` a sweep that takes long.

mod advice;
mod builder;
mod choices;
mod clean_run;
mod findings;
mod injector;
mod kind;
mod map;
mod outage;
mod pattern;
mod plan;
mod progress;
mod rulings;
mod search;
mod spec;
mod story;
mod suggestion;
mod summary;
mod symptom;
mod trace;
mod trial;
mod verdict;

pub use builder::Sweep;
pub use outage::Outage;
