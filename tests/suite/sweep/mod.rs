//! The sweep finds each seeded bug, passes each fixed client, and rejects each misuse.

mod bugs;
mod dead_connections;
mod findings;
mod hangs;
mod known_failures;
mod long_runs;
mod misuse;
mod open_streams;
mod own_statuses;
mod races;
mod replicas;
mod reported_errors;
mod scripts_and_delegates;
mod search;
mod sockets;
mod stories;
mod storms;
mod support;
mod unavailable_servers;
mod verdicts;
