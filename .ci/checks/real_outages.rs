//! Each outage of a real server or proxy that is not a race, beside the line that the manual gives.
#![cfg(test)]

use std::io::{BufRead, BufReader, Lines, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Child, ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use protomock::{Controller, Fault, MockServer, Script};
use tonic::transport::{Channel, Endpoint};
use tonic::{Request, Status};

use shape::shape;

const UNARY: &str = "/test.Outage/Hold";
const STREAM: &str = "/test.Outage/Watch";
const MOMENT: Duration = Duration::from_millis(200);

struct Process(Child);

impl Process {
    fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.0.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}

fn grpcio() -> (Process, u16, Lines<BufReader<ChildStdout>>) {
    let mut python =
        Command::new("python3").arg("breakable.py").stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(python.stdout.take().unwrap()).lines();
    (Process(python), lines.next().unwrap().unwrap().parse().unwrap(), lines)
}

fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

fn nginx(upstream: u16, timeout: &str) -> (Process, u16) {
    let port = free_port();
    let folder = std::env::current_dir().unwrap().join(format!("nginx-{port}"));
    std::fs::create_dir(&folder).unwrap();
    let paths = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|kind| format!("{kind}_temp_path .;"));
    let settings = format!(
        "daemon off; master_process off; pid pid; error_log stderr emerg; events {{}}
         http {{ access_log off; {} server {{ listen 127.0.0.1:{port} http2;
             grpc_read_timeout {timeout}; location / {{ grpc_pass 127.0.0.1:{upstream}; }} }} }}",
        paths.join(" ")
    );
    std::fs::write(folder.join("nginx.conf"), settings).unwrap();
    let nginx = Process(
        Command::new("nginx").arg("-p").arg(folder).args(["-c", "nginx.conf"]).spawn().unwrap(),
    );
    let is_up = |_| {
        std::thread::sleep(MOMENT / 4);
        TcpStream::connect(("127.0.0.1", port)).is_ok()
    };
    assert!((0..200).any(is_up), "nginx did not start");
    (nginx, port)
}

/// Forwards one connection until `is_dead`, and from then on drops all bytes and closes nothing.
fn relay(upstream: u16, is_dead: Arc<AtomicBool>) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    std::thread::spawn(move || {
        let client = listener.accept().unwrap().0;
        let server = TcpStream::connect(("127.0.0.1", upstream)).unwrap();
        let forward = |mut from: &TcpStream, mut to: &TcpStream| {
            let mut bytes = [0; 4096];
            while let Ok(length @ 1..) = from.read(&mut bytes) {
                if !is_dead.load(Ordering::SeqCst) {
                    let _ = to.write_all(&bytes[..length]);
                }
            }
        };
        std::thread::scope(|scope| {
            scope.spawn(|| forward(&client, &server));
            forward(&server, &client);
        });
    });
    port
}

fn endpoint(port: u16) -> Endpoint {
    Endpoint::from_shared(format!("http://127.0.0.1:{port}")).unwrap()
}

/// Its first ping comes after the server has been stopped, and stays unread.
fn pinging(port: u16) -> Endpoint {
    endpoint(port).http2_keep_alive_interval(5 * MOMENT).keep_alive_timeout(15 * MOMENT)
}

async fn error_of(channel: Channel, path: &'static str) -> String {
    let call = async {
        let mut client = tonic::client::Grpc::new(channel);
        let codec = tonic_prost::ProstCodec::<(), ()>::default();
        client.ready().await.unwrap();
        let mut replies = client
            .server_streaming(Request::new(()), path.parse().unwrap(), codec)
            .await?
            .into_inner();
        while replies.message().await?.is_some() {}
        Ok::<(), Status>(())
    };
    shape(&call.await.unwrap_err())
}

/// The error of a call to grpcio, to which `event` happens once it has that call.
async fn real(
    path: &'static str,
    front: impl FnOnce(u16) -> Endpoint,
    event: impl FnOnce(&Process) + Send + 'static,
) -> String {
    let (server, port, mut calls) = grpcio();
    let outage = std::thread::spawn(move || {
        calls.next();
        std::thread::sleep(MOMENT);
        event(&server);
        server
    });
    let error = error_of(front(port).connect_lazy(), path).await;
    outage.join().unwrap();
    error
}

async fn mocked(path: &'static str, fault: Fault) -> String {
    mocked_with(endpoint(1), path, fault).await
}

async fn mocked_with(endpoint: Endpoint, path: &'static str, fault: Fault) -> String {
    let ctrl = Controller::new();
    ctrl.unary::<(), ()>(UNARY).stub().faults(fault.clone());
    if path == STREAM {
        ctrl.server_streaming::<(), ()>(STREAM).stub().script(Script::new().send(()).fault(fault));
    }
    error_of(MockServer::new(ctrl.transport()).channel_with(endpoint), path).await
}

/// `line` must stand in the manual's table, in a row that has the real code.
#[track_caller]
fn assert_alike(real: String, mocked: String, line: &str) {
    assert_eq!(mocked, real, "{line}");
    let manual = std::fs::read_to_string("outages.md").unwrap();
    let code = real.split(' ').next().unwrap();
    let row = manual.lines().find(|row| row.starts_with('|') && row.contains(line)).expect(line);
    assert!(row.contains(&format!("| `{code}`")), "{row} lacks {code}");
}

#[tokio::test]
async fn grpcio_is_killed() {
    for path in [UNARY, STREAM] {
        let real = real(path, endpoint, |server| server.signal("KILL")).await;
        assert_alike(real, mocked(path, Fault::disconnect()).await, "Fault::disconnect()");
    }
}

#[tokio::test]
async fn grpcio_is_killed_with_bytes_unread() {
    for path in [UNARY, STREAM] {
        let stall_and_die = |server: &Process| {
            server.signal("STOP");
            std::thread::sleep(10 * MOMENT);
            server.signal("KILL");
        };
        let real = real(path, pinging, stall_and_die).await;
        assert_alike(
            real,
            mocked(path, Fault::connection_reset()).await,
            "Fault::connection_reset()",
        );
    }
}

#[tokio::test]
async fn grpcio_stalls() {
    let real = real(UNARY, pinging, |server| server.signal("STOP")).await;
    let ctrl = Controller::new();
    let server = MockServer::new(ctrl.transport());
    server.freeze();
    assert_alike(real, error_of(server.channel_with(pinging(1)), UNARY).await, "server.freeze()");
}

#[tokio::test]
async fn a_relay_stops_forwarding() {
    for (path, line) in [(UNARY, "faults(Fault::dead"), (STREAM, ".fault(Fault::dead")] {
        let is_dead = Arc::new(AtomicBool::new(false));
        let front = {
            let is_dead = is_dead.clone();
            |upstream| pinging(relay(upstream, is_dead))
        };
        let real = real(path, front, move |_| is_dead.store(true, Ordering::SeqCst)).await;
        let mocked = mocked_with(pinging(1), path, Fault::dead_connection()).await;
        assert_alike(real, mocked, line);
    }
}

#[tokio::test]
async fn grpcio_gets_too_many_pings() {
    for path in [UNARY, STREAM] {
        let real = real(path, pinging, |_| ()).await;
        let ctrl = Controller::new();
        ctrl.unary::<(), ()>(UNARY).stub().hangs();
        ctrl.server_streaming::<(), ()>(STREAM).stub().script(Script::new().send(()).hang());
        let server =
            MockServer::new(ctrl.transport()).with_min_ping_interval(Duration::from_secs(300));
        server.listen().unwrap();

        for channel in
            [server.channel_with(pinging(1)), pinging(server.local_addr().port()).connect_lazy()]
        {
            assert_alike(real.clone(), error_of(channel, path).await, "with_min_ping_interval");
        }
    }
}

#[tokio::test]
async fn grpcio_shuts_down() {
    let real = real(UNARY, endpoint, |server| server.signal("TERM")).await;
    let ctrl = Controller::new();
    let text = real.split(" | ").nth(1).unwrap();
    ctrl.unary::<(), ()>(UNARY).expect().fails(Status::unavailable(text));
    assert_alike(real, error_of(ctrl.channel(), UNARY).await, "fails(Status::unavailable(..))");
}

#[tokio::test]
async fn grpcio_is_gone() {
    let (python, port, _) = grpcio();
    drop(python);
    let ctrl = Controller::new();
    let server = MockServer::new(ctrl.transport());
    server.stop();
    let real = error_of(endpoint(port).connect_lazy(), UNARY).await;
    assert_alike(real, error_of(server.channel(), UNARY).await, "server.stop()");
}

#[tokio::test]
async fn nginx_has_no_upstream() {
    let (python, upstream, _) = grpcio();
    let (_nginx, port) = nginx(upstream, "60s");
    drop(python);
    let real = error_of(endpoint(port).connect_lazy(), UNARY).await;
    assert_alike(real, mocked(UNARY, Fault::http(502, "<html>..")).await, "<html>..");
}

#[tokio::test]
async fn nginx_loses_its_upstream_or_times_out() {
    let (dies, waits): (fn(&Process), fn(&Process)) = (|server| server.signal("KILL"), |_| ());
    for (path, event, timeout, fault, line) in [
        (UNARY, dies, "60s", Fault::http(502, "<html>.."), "<html>.."),
        (UNARY, waits, "2s", Fault::http(504, "<html>.."), "<html>.."),
        (STREAM, dies, "60s", Fault::reset(2), "Fault::reset(2)"),
        (STREAM, waits, "2s", Fault::reset(2), "Fault::reset(2)"),
    ] {
        let mut proxy = None;
        let real =
            real(path, |upstream| endpoint(proxy.insert(nginx(upstream, timeout)).1), event).await;
        assert_alike(real, mocked(path, fault).await, line);
    }
}
