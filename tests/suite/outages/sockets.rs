//! Listening, and leaving nothing behind.

#[cfg(unix)]
use std::fs;
use std::net::{TcpListener, TcpStream};

use crate::prelude::*;
use crate::support::{
    assert_contains, in_a_child_process, place, receipt, report, run_in_a_child_process,
    set_up_panic, shop,
};

fn place_at(url: &str) -> Result<u64, Code> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime
        .block_on(async { place(&ShopClient::connect(url.to_owned()).await.unwrap(), "a").await })
}

#[test]
fn a_server_needs_no_runtime_and_no_handle_and_answers_a_child_process() {
    if let Some(url) = in_a_child_process("outages::sockets::a_server_needs") {
        return assert_eq!(place_at(&url), Ok(1));
    }
    let (_ctrl, shop) = shop();
    shop.expect_place().returns(receipt(1));

    let url = MockServer::new(shop.transport()).listen().unwrap();

    assert!(url.starts_with("http://127.0.0.1:"));
    run_in_a_child_process("outages::sockets::a_server_needs", &url);
}

#[test]
fn a_connection_counts_and_can_be_cut_as_soon_as_it_is_made() {
    let (_ctrl, shop) = shop();
    let server = MockServer::new(shop.transport());
    server.listen().unwrap();
    for count in 1..=50 {
        let mut client = TcpStream::connect(server.local_addr()).unwrap();

        server.disconnect();

        assert_eq!(server.connections(), count);
        let _ends = std::io::Read::read_to_end(&mut client, &mut Vec::new());
    }
}

#[test]
fn what_cannot_be_listened_on_is_an_error_with_a_remedy() {
    let (ctrl, shop) = shop();
    let server = MockServer::new(shop.transport());
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();

    assert_contains(&set_up_panic(|| server.local_addr()), "call `listen()` first");
    let error = server.listen_on(address).unwrap_err().to_string();
    assert!(error.contains(&format!("cannot listen on {address}")) && error.contains("`listen()`"));
    server.stop();
    assert_contains(&server.listen().unwrap_err().to_string(), "call `start()` first");
    server.start().unwrap();
    drop(ctrl);
    assert_contains(&server.listen().unwrap_err().to_string(), "the controller has ended");
}

#[test]
#[cfg(unix)]
fn a_unix_socket_restarts_is_removed_and_replaces_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let (ctrl, shop) = shop();
    let [socket, letter, astray] =
        ["shop.sock", "letter", "no/shop.sock"].map(|name| folder.path().join(name));
    fs::write(&letter, "keep me").unwrap();
    shop.expect_place().times(2).returns(receipt(1));
    let server = MockServer::new(shop.transport());

    let url = server.listen_unix(&socket).unwrap();
    assert_eq!(place_at(&url), Ok(1));
    server.stop();
    server.start().unwrap();
    assert_eq!(place_at(&url), Ok(1));
    assert_contains(&server.listen_unix(&letter).unwrap_err().to_string(), "a file is there");
    assert_contains(&server.listen_unix(astray).unwrap_err().to_string(), "a folder that exists");
    drop(ctrl);

    assert!(!socket.exists() && fs::read_to_string(letter).unwrap() == "keep me");
}

#[test]
#[cfg(target_os = "linux")]
fn ten_thousand_servers_leave_no_thread_or_descriptor() {
    if in_a_child_process("outages::sockets::ten_thousand").is_none() {
        return drop(run_in_a_child_process("outages::sockets::ten_thousand", ""));
    }
    let count =
        || ["task", "fd"].map(|kind| fs::read_dir(format!("/proc/self/{kind}")).unwrap().count());
    let mut handles = Vec::new();
    let before = count();

    for round in 0..10_000 {
        let (_ctrl, shop) = shop();
        shop.stub_place().returns(receipt(1));
        let server = MockServer::new(shop.transport());
        let url = server.listen().unwrap();
        if round % 100 == 0 {
            assert_eq!(place_at(&url), Ok(1));
            server.stop();
        }
        handles.push(server);
    }

    // The system lists a joined thread for a moment longer.
    std::thread::sleep(std::time::Duration::from_millis(100));
    assert_eq!(count(), before);
}

#[test]
fn a_missing_call_names_a_client_that_spoke_another_protocol() {
    use std::io::{Read, Write};
    let identity = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    for (is_tls, greeting, cause) in [
        (false, &b"POST /shop.Shop/Place HTTP/1.1\r\n\r\n"[..], "the client spoke HTTP/1"),
        (false, b"\x16\x03\x01\x02\x00\x01", "the client spoke TLS to a plain port"),
        (false, b"hello, is this the shop?\r\n\r\n", "the client did not speak HTTP/2"),
        (true, b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", "its TLS handshake failed"),
    ] {
        let (ctrl, shop) = shop();
        let mut server = MockServer::new(shop.transport());
        if is_tls {
            server = server
                .with_tls(identity.cert.pem(), identity.signing_key.serialize_pem(), None)
                .unwrap();
        }
        server.listen().unwrap();

        for _ in 0..2 {
            let mut socket = std::net::TcpStream::connect(server.local_addr()).unwrap();
            socket.write_all(greeting).unwrap();
            let _ = socket.read_to_end(&mut Vec::new());
        }

        assert!(ctrl.is_satisfied());
        shop.expect_place().returns(receipt(1));
        assert_eq!(report(ctrl).matches(cause).count(), 1);
    }
}

#[test]
fn a_stopped_server_refuses_at_once_and_keeps_its_port_from_others() {
    let (_ctrl, shop) = shop();
    let server = MockServer::new(shop.transport());
    server.listen().unwrap();

    server.stop();

    let refusal = TcpStream::connect(server.local_addr()).unwrap_err();
    assert_eq!(refusal.kind(), std::io::ErrorKind::ConnectionRefused);
    #[cfg(target_os = "linux")]
    tokio::net::TcpSocket::new_v4().unwrap().bind(server.local_addr()).unwrap_err();
    server.start().unwrap();
    assert_eq!(server.connections(), 0);
}
