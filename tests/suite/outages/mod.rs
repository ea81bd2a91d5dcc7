//! Faults, and a server that the test can cut, stop and freeze.

mod connections;
mod controls;
mod faults;
mod h2_server;
mod keep_alive;
mod limits;
mod shape;
mod sockets;
mod tls;
