//! The tests of the runtime crate, in one binary so that they link once.

mod support;

mod any_client;
mod concurrency;
mod controller;
mod conversations;
mod delegating;
mod differential;
mod diffs;
mod equality;
mod expectations;
mod false_passes;
mod fidelity;
mod hangs;
mod lifecycle;
mod limits;
mod matchers;
mod model;
mod normalizing;
mod options;
mod order;
mod outages;
mod panics;
mod properties;
mod recordings;
mod refusals;
mod relaying;
mod released;
mod remedies;
mod reports;
mod routes;
mod streams;
mod sweep;
mod typed_options;
mod uploads;
mod written;
