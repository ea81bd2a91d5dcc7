//! Helpers that several files of tests share.

use std::cell::RefCell;
use std::convert::Infallible;
use std::panic::{self, AssertUnwindSafe};
use std::pin::Pin;
use std::sync::{Arc, Mutex, Once};

use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::body::Body;
use tonic::transport::{Channel, Server, server::TcpIncoming};

use crate::prelude::*;

pub type Requests<T> = Request<Pin<Box<dyn Stream<Item = T> + Send>>>;

pub type ReplyStream<T> = Pin<Box<dyn Stream<Item = Result<T, Status>> + Send>>;

/// What a server, or a closure of the test, has seen.
#[derive(Clone, Default)]
pub struct Seen(Arc<Mutex<Vec<String>>>);

impl Seen {
    pub fn push(&self, event: impl ToString) {
        self.0.lock().unwrap().push(event.to_string());
    }

    pub fn all(&self) -> Vec<String> {
        self.0.lock().unwrap().clone()
    }
}

/// Serves `service` with tonic on loopback TCP, and connects to it.
pub async fn real_server<S>(service: S) -> Channel
where
    S: tower::Service<http::Request<Body>, Response = http::Response<Body>, Error = Infallible>,
    S: Clone + Send + Sync + 'static,
    S::Future: Send,
{
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap().with_nodelay(Some(true));
    let url = format!("http://{}", incoming.local_addr().unwrap());
    tokio::spawn(Server::builder().serve_with_incoming(service, incoming));
    Channel::from_shared(url).unwrap().connect().await.unwrap()
}

pub fn shop() -> (Controller, MockShopClient) {
    shop_under(Controller::new())
}

pub fn shop_under(ctrl: Controller) -> (Controller, MockShopClient) {
    let shop = MockShopClient::new(&ctrl);
    (ctrl, shop)
}

pub fn order(id: &str) -> Order {
    Order { id: id.into(), ..Order::default() }
}

pub fn line(sku: &str, count: u32) -> Line {
    Line { sku: sku.into(), count }
}

pub fn note(text: &str) -> Note {
    Note { text: text.into() }
}

pub fn update(place: &str) -> Update {
    Update { place: place.into() }
}

pub fn receipt(number: u64) -> Receipt {
    Receipt { number }
}

/// Gives every order this receipt number, and implements nothing else.
pub struct Fake(pub u64);

#[tonic::async_trait]
impl ShopApi for Fake {
    async fn place(&self, _: Request<Order>) -> Result<Response<Receipt>, Status> {
        Ok(Response::new(receipt(self.0)))
    }
}

/// The receipt's number, or the code.
pub async fn place(shop: &(impl ShopApi + ?Sized), id: &str) -> Result<u64, Code> {
    send(shop, Request::new(order(id))).await
}

pub async fn send(shop: &(impl ShopApi + ?Sized), request: Request<Order>) -> Result<u64, Code> {
    shop.place(request).await.map(|reply| reply.get_ref().number).map_err(|status| status.code())
}

pub fn with_metadata<T>(message: T, entries: &[(&'static str, &str)]) -> Request<T> {
    let mut request = Request::new(message);
    for (key, value) in entries {
        request.metadata_mut().as_mut().append(*key, value.parse().unwrap());
    }
    request
}

pub fn requests<T>(items: impl IntoIterator<Item = T, IntoIter: Send + 'static>) -> Requests<T> {
    Request::new(Box::pin(tokio_stream::iter(items)))
}

/// A stream of requests that stays open until the sender is dropped.
pub fn open_requests<T: Send + 'static>() -> (mpsc::Sender<T>, Requests<T>) {
    let (sender, receiver) = mpsc::channel(1);
    (sender, Request::new(Box::pin(ReceiverStream::new(receiver))))
}

pub async fn track(shop: &(impl ShopApi + ?Sized)) -> Streaming<Update> {
    shop.track(Request::new(TrackRequest::default())).await.unwrap().into_inner()
}

/// Every message, and how the stream ended.
pub async fn drain<T>(mut stream: Streaming<T>) -> (Vec<T>, Code) {
    let mut messages = Vec::new();
    loop {
        match stream.message().await {
            Ok(Some(message)) => messages.push(message),
            Ok(None) => return (messages, Code::Ok),
            Err(status) => return (messages, status.code()),
        }
    }
}

/// Lets other tasks run, and takes no time on a paused clock.
pub async fn yield_times(count: usize) {
    for _ in 0..count {
        tokio::task::yield_now().await;
    }
}

/// Lets other tasks run until `holds`.
pub async fn eventually(mut holds: impl FnMut() -> bool) {
    let wait = async {
        while !holds() {
            tokio::time::sleep(std::time::Duration::from_millis(1)).await;
        }
    };
    tokio::time::timeout(std::time::Duration::from_secs(20), wait).await.expect("it never held");
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Route {
    Trait,
    Client,
    Channel,
    Serve,
}

pub const ROUTES: [Route; 4] = [Route::Trait, Route::Client, Route::Channel, Route::Serve];

impl Route {
    pub async fn to(self, shop: &MockShopClient) -> (Arc<dyn ShopApi>, Option<Listener>) {
        match self {
            Self::Trait => (Arc::new(shop.clone()), None),
            Self::Client => (Arc::new(shop.client()), None),
            Self::Channel => (Arc::new(ShopClient::new(shop.channel())), None),
            Self::Serve => {
                let listener = shop.serve().await.unwrap();
                (Arc::new(ShopClient::connect(listener.url()).await.unwrap()), Some(listener))
            }
        }
    }
}

/// Runs `test` once for each route, with a new controller, mock and client.
pub async fn on_every_route(test: impl AsyncFn(Controller, MockShopClient, Arc<dyn ShopApi>)) {
    for route in ROUTES {
        println!("route: {route:?}");
        let (ctrl, shop) = shop();
        let (client, _listener) = route.to(&shop).await;
        test(ctrl, shop, client).await;
    }
}

/// Runs the test whose name begins with `test` again, alone in a process. Returns its stderr.
pub fn run_in_a_child_process(test: &str, argument: &str) -> String {
    run_with_variables(test, &[(test, argument)])
}

pub fn run_with_variables(test: &str, variables: &[(&str, &str)]) -> String {
    let mut child = std::process::Command::new(std::env::current_exe().unwrap());
    let output = child.arg(test).envs(variables.iter().copied()).output().unwrap();
    assert_contains(&String::from_utf8_lossy(&output.stdout), "ok. 1 passed");
    String::from_utf8(output.stderr).unwrap()
}

/// The argument, in the process that [`run_in_a_child_process`] has started.
pub fn in_a_child_process(test: &str) -> Option<String> {
    std::env::var(test).ok()
}

/// The seeds of a property test. `PROTOMOCK_SCALE=100` gives a hundred times as many.
pub fn seeds(usual: u64) -> std::ops::Range<u64> {
    0..usual * std::env::var("PROTOMOCK_SCALE").map_or(1, |scale| scale.parse().unwrap())
}

/// A unary call to any path.
pub async fn call_path(channel: Channel, path: &str, order: Order) -> Result<Receipt, Status> {
    let mut client = tonic::client::Grpc::new(channel);
    client.ready().await.unwrap();
    let codec = tonic_prost::ProstCodec::default();
    Ok(client.unary(Request::new(order), path.parse().unwrap(), codec).await?.into_inner())
}

pub fn call_infos<T>(calls: &[Request<T>]) -> Vec<CallInfo> {
    calls.iter().map(|call| call.extensions().get::<CallInfo>().unwrap().clone()).collect()
}

pub fn report(ctrl: Controller) -> String {
    ctrl.finish().expect_err("the controller found nothing wrong").to_string()
}

#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    let is_there = text.contains(part) || with_forward_slashes(text).contains(part);
    assert!(is_there, "{part:?} is not in:\n{text}");
}

/// Writes the paths of source files as on Linux, which they are not on Windows.
fn with_forward_slashes(text: &str) -> String {
    let words = text.split_inclusive(char::is_whitespace);
    words
        .map(|word| if word.contains(".rs") { word.replace('\\', "/") } else { word.into() })
        .collect()
}

/// Numbers the lines of the test that a report names from 1, so that edits do not move them.
pub fn renumbered(report: &str) -> String {
    let split = |rest: &str| {
        let digits = rest.chars().take_while(char::is_ascii_digit).count();
        (rest[..digits].parse::<u32>().unwrap(), rest[digits..].to_owned())
    };
    let report = with_forward_slashes(report);
    let mut parts = report.split(".rs:");
    let head = parts.next().unwrap().to_owned();
    let parts: Vec<_> = parts.map(split).collect();
    let lines: std::collections::BTreeSet<u32> = parts.iter().map(|(line, _)| *line).collect();
    let rank = |line: &u32| lines.range(..=line).count();
    parts.iter().fold(head, |text, (line, rest)| format!("{text}.rs:{}{rest}", rank(line)))
}

/// The message of the panic that `act` must raise, in the file and near the line of the caller.
#[track_caller]
pub fn set_up_panic<T>(act: impl FnOnce() -> T) -> String {
    thread_local!(static SITE: RefCell<Option<(String, u32)>> = const { RefCell::new(None) });
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let default = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            SITE.set(info.location().map(|site| (site.file().to_owned(), site.line())));
            default(info);
        }));
    });
    let message = panic_message(act);
    let (file, line) = SITE.take().unwrap();
    let caller = panic::Location::caller();
    assert!(
        file == caller.file() && line.abs_diff(caller.line()) < 6,
        "it panicked at {file}:{line}"
    );
    message
}

#[track_caller]
pub fn panic_message<T>(act: impl FnOnce() -> T) -> String {
    panic_if_any(act).expect("it did not panic")
}

pub fn panic_if_any<T>(act: impl FnOnce() -> T) -> Option<String> {
    let payload = panic::catch_unwind(AssertUnwindSafe(act)).err()?;
    let text = payload.downcast_ref::<String>().cloned();
    Some(text.unwrap_or_else(|| payload.downcast_ref::<&str>().unwrap().to_string()))
}

/// Polls a call that has nothing to wait for, with no runtime.
pub fn poll_once<T>(call: impl Future<Output = T>) -> T {
    let mut context = std::task::Context::from_waker(std::task::Waker::noop());
    match std::pin::pin!(call).poll(&mut context) {
        std::task::Poll::Ready(result) => result,
        std::task::Poll::Pending => panic!("the call had to wait"),
    }
}

/// The message that `text` describes.
pub fn parse<T: ProtoMessage>(full_name: &str, text: &str) -> T {
    let descriptor = pool().get_message_by_name(full_name).unwrap();
    prost_reflect::DynamicMessage::parse_text_format(descriptor, text)
        .unwrap()
        .transcode_to()
        .unwrap()
}

pub fn pool() -> &'static prost_reflect::DescriptorPool {
    static POOL: std::sync::LazyLock<prost_reflect::DescriptorPool> =
        std::sync::LazyLock::new(|| {
            prost_reflect::DescriptorPool::decode(protomock_fixtures::DESCRIPTORS).unwrap()
        });
    &POOL
}

pub fn everything(text: &str) -> protomock_fixtures::equality::Everything {
    parse("equality.Everything", text)
}

pub fn lines_of<T: ProtoMessage>(matcher: &ProtoEq<T>, actual: &T) -> Vec<String> {
    let differences = matcher.diff(actual);
    assert_eq!(matcher.eval(actual), differences.is_empty(), "the verdict and the diff disagree");
    differences.iter().map(Difference::to_string).collect()
}

pub fn paths<T: ProtoMessage>(matcher: &ProtoEq<T>, actual: &T) -> Vec<String> {
    matcher.diff(actual).iter().map(|difference| difference.path().to_owned()).collect()
}

/// It pings every ten seconds, and waits five for the answer.
pub fn with_keep_alive(endpoint: tonic::transport::Endpoint) -> tonic::transport::Endpoint {
    let seconds = std::time::Duration::from_secs;
    endpoint
        .http2_keep_alive_interval(seconds(10))
        .keep_alive_timeout(seconds(5))
        .keep_alive_while_idle(true)
}
