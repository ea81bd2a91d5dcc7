//! Faults, and a server that the test can cut, stop and freeze.

mod controls;
mod faults;
mod h2_server;
mod sockets;
mod tls;
