//! Runs each scenario against a real tonic server and against all four routes, and compares what
//! the client sees.

mod reference;

use std::sync::Arc;
use std::time::Duration;

use tonic::metadata::MetadataMap;
use tonic_types::{ErrorDetails, StatusExt};

use crate::support::*;
use reference::Reference;

type Entries = &'static [(&'static str, &'static str)];

const HEADERS: Entries = &[("x-a", "1"), ("x-a", "2"), ("x-b-bin", "AP8"), ("x-both", "header")];
const TRAILERS: Entries = &[("x-c", "3"), ("x-c", "4"), ("x-d-bin", "AP8"), ("x-both", "trailer")];
/// How long the client waits for a stream that should stay silent, and twice the short deadline.
const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Default)]
struct Scenario {
    request_metadata: Entries,
    timeout: Option<Duration>,
    delay: Duration,
    headers: Entries,
    /// `None` if the reply never starts.
    messages: Option<usize>,
    trailers: Entries,
    end: End,
}

#[derive(Debug, Clone, Default)]
enum End {
    #[default]
    Success,
    Error(Status),
    Hang,
}

impl Scenario {
    fn success() -> Self {
        Self { messages: Some(1), ..Self::default() }
    }

    fn error(status: Status) -> Self {
        Self { end: End::Error(status), ..Self::default() }
    }

    fn needs_a_stream(&self) -> bool {
        let is_success = matches!(self.end, End::Success);
        !if is_success { self.trailers } else { self.headers }.is_empty()
    }

    fn fits_one_reply(&self) -> bool {
        self.messages == matches!(self.end, End::Success).then_some(1)
    }

    fn decorate<K, Req, Resp>(
        &self,
        mut stub: ExpectationBuilder<K, Req, Resp>,
    ) -> ExpectationBuilder<K, Req, Resp> {
        for (key, value) in self.headers {
            stub = if key.ends_with("-bin") {
                stub.reply_header_bin(key, [0, 255])
            } else {
                stub.reply_header(key, value)
            };
        }
        for (key, value) in self.trailers {
            stub = if key.ends_with("-bin") {
                stub.reply_trailer_bin(key, [0, 255])
            } else {
                stub.reply_trailer(key, value)
            };
        }
        if self.delay.is_zero() { stub } else { stub.delay(self.delay) }
    }

    fn stub<K, Req, Resp>(
        &self,
        stub: ExpectationBuilder<K, Req, Resp>,
        reply: impl FnOnce(ExpectationBuilder<K, Req, Resp>, usize) -> Expectation,
    ) {
        let stub = self.decorate(stub);
        match (self.messages, &self.end) {
            (Some(count), _) => reply(stub, count),
            (None, End::Error(status)) => stub.fails(status.clone()),
            (None, _) => stub.hangs(),
        };
    }

    fn script<Req: ProtoMessage, Resp: ProtoMessage>(&self, count: usize) -> Script<Req, Resp> {
        let script = (0..count).fold(Script::new(), |script, _| script.send(Resp::default()));
        match &self.end {
            End::Success => script,
            End::Error(status) => script.fail(status.clone()),
            End::Hang => script.hang(),
        }
    }

    fn set_up(&self, shop: &MockShopClient) {
        self.stub(shop.stub_place(), |stub, _| stub.returns(Receipt::default()));
        self.stub(shop.stub_restock(), |stub, _| stub.returns(Receipt::default()));
        self.stub(shop.stub_chat(), |stub, count| stub.script(self.script(count)));
        self.stub(shop.stub_track(), |stub, count| match self.end {
            End::Success => stub.returns(vec![Update::default(); count]),
            _ => stub.script(self.script(count)),
        });
    }

    fn request<T>(&self, mut request: Request<T>) -> Request<T> {
        *request.metadata_mut() = metadata(self.request_metadata);
        self.timeout.inspect(|timeout| request.set_timeout(*timeout));
        request
    }

    /// All that the client sees of each kind of call.
    async fn observe(&self, client: &dyn ShopApi) -> Vec<String> {
        let mut seen = Vec::new();
        if self.fits_one_reply() {
            seen.push(one(client.place(self.request(Request::new(Order::default()))).await));
            seen.push(one(client.restock(self.request(requests([Line::default()]))).await));
        }
        let patience =
            if matches!(self.end, End::Hang) { PATIENCE } else { Duration::from_secs(60) };
        seen.push(
            many(client.track(self.request(Request::new(TrackRequest::default()))).await, patience)
                .await,
        );
        seen.push(
            many(client.chat(self.request(requests([Note::default()]))).await, patience).await,
        );
        seen
    }

    async fn check(self) {
        let (reference, channel) = Reference::start().await;
        *reference.scenario.lock().unwrap() = self.clone();
        let real = self.observe(&ShopClient::new(channel)).await;
        let received = shown(&reference.received.lock().unwrap());
        on_every_route(async |_ctrl, shop, client| {
            self.set_up(&shop);
            assert_eq!(self.observe(&*client).await, real, "{self:?}");
            assert_eq!(shown(shop.calls_to_chat()[0].metadata()), received);
        })
        .await;
    }
}

fn metadata(entries: Entries) -> MetadataMap {
    with_metadata((), entries).into_parts().0
}

/// Leaves out what HTTP itself adds, which the routes without HTTP lack.
fn shown(metadata: &MetadataMap) -> String {
    let added = ["content-length", "date", "user-agent"];
    let constant = [("content-type", "application/grpc"), ("te", "trailers"), ("grpc-status", "0")];
    let entries =
        metadata.as_ref().iter().map(|(key, value)| (key.as_str(), value.to_str().unwrap()));
    let mut entries: Vec<_> =
        entries.filter(|entry| !added.contains(&entry.0) && !constant.contains(entry)).collect();
    entries.sort_by_key(|(key, _)| *key);
    format!("{entries:?}")
}

fn failure(status: &Status) -> String {
    format!(
        "{:?} {:?} {:?} {}",
        status.code(),
        status.message(),
        status.details(),
        shown(status.metadata())
    )
}

fn one(result: Result<Response<Receipt>, Status>) -> String {
    result.map_or_else(
        |status| failure(&status),
        |response| format!("reply {}", shown(response.metadata())),
    )
}

async fn many<T>(result: Result<Response<Streaming<T>>, Status>, patience: Duration) -> String {
    let (headers, mut stream, _) = match result {
        Ok(response) => response.into_parts(),
        Err(status) => return failure(&status),
    };
    let mut seen = format!("headers {}", shown(&headers));
    loop {
        match tokio::time::timeout(patience, stream.message()).await {
            Err(_) => return seen + ", silence",
            Ok(Ok(Some(_))) => seen += ", message",
            Ok(Err(status)) => seen += &format!(", {}", failure(&status)),
            Ok(Ok(None)) => {
                return format!(
                    "{seen}, end {:?}",
                    stream.trailers().await.map(|map| map.as_ref().map(shown))
                );
            }
        }
    }
}

#[tokio::test]
async fn all_seventeen_codes_before_and_after_the_first_message() {
    Scenario::success().check().await;
    for code in (1..=16).map(Code::from) {
        let scenario = Scenario::error(Status::new(code, "no"));
        Scenario { messages: Some(2), ..scenario.clone() }.check().await;
        scenario.check().await;
    }
}

#[tokio::test]
async fn status_text_details_and_metadata() {
    let details = ErrorDetails::with_bad_request_violation("id", "größe");
    let statuses = [
        Status::aborted("größe 日本語 100% \"x\"\n\tsecond line "),
        Status::aborted(""),
        Status::with_error_details(Code::InvalidArgument, "bad", details),
        Status::with_metadata(
            Code::Aborted,
            "no",
            metadata(&[("x-e", "5"), ("grpc-message", "forged"), ("te", "x")]),
        ),
    ];
    for status in statuses {
        for messages in [None, Some(0), Some(1)] {
            Scenario { messages, ..Scenario::error(status.clone()) }.check().await;
        }
    }
}

#[tokio::test]
async fn headers_and_trailers_on_success_and_on_error() {
    let error = Scenario::error(Status::aborted("no"));
    for base in [Scenario::success(), Scenario { messages: Some(1), ..error.clone() }, error] {
        for (headers, trailers) in [(HEADERS, &[][..]), (&[], TRAILERS), (HEADERS, TRAILERS)] {
            Scenario { headers, trailers, ..base.clone() }.check().await;
        }
    }
}

#[tokio::test]
async fn request_metadata() {
    let request_metadata =
        &[("x-a", "1"), ("x-a", "2"), ("x-b-bin", "AP8"), ("te", "x"), ("content-type", "x")];

    Scenario { request_metadata, ..Scenario::success() }.check().await;
}

#[tokio::test]
async fn empty_and_long_streams() {
    for messages in [Some(0), Some(300)] {
        Scenario { messages, trailers: TRAILERS, ..Scenario::default() }.check().await;
    }
}

#[tokio::test]
async fn a_deadline_that_passes_before_the_reply() {
    let timeout = Some(PATIENCE / 2);

    tokio::join!(
        Scenario { timeout, end: End::Hang, ..Scenario::default() }.check(),
        Scenario { timeout, delay: Duration::from_secs(60), ..Scenario::success() }.check(),
    );
}

#[tokio::test]
async fn a_deadline_that_is_met() {
    let timeout = Some(Duration::from_secs(60));

    Scenario { timeout, delay: Duration::from_millis(2), ..Scenario::success() }.check().await;
}

#[tokio::test]
async fn a_deadline_does_not_end_a_stream_that_has_begun() {
    let scenario = Scenario { messages: Some(1), end: End::Hang, ..Scenario::default() };
    let outlives_its_deadline = async |client: &dyn ShopApi| {
        let mut request = Request::new(TrackRequest::default());
        request.set_timeout(Duration::from_secs(60));
        let mut updates = client.track(request).await.unwrap().into_inner();
        updates.message().await.unwrap();
        tokio::time::pause();
        let next = tokio::time::timeout(Duration::from_secs(120), updates.message()).await;
        tokio::time::resume();
        next.is_err()
    };
    let (reference, channel) = Reference::start().await;
    *reference.scenario.lock().unwrap() = scenario.clone();
    let real = outlives_its_deadline(&ShopClient::new(channel)).await;

    on_every_route(async |_ctrl, shop, client| {
        scenario.set_up(&shop);
        assert_eq!(outlives_its_deadline(&*client).await, real);
    })
    .await;
}

#[tokio::test]
async fn cancellation_drops_the_handler_and_the_stream() {
    async fn cancel(client: Arc<dyn ShopApi>, running: impl Fn() -> usize, streams: bool) {
        let idle = running();
        let call = tokio::spawn(async move {
            let _updates = if streams {
                Some(track(&client).await)
            } else {
                place(&client, "a").await.ok().and(None)
            };
            std::future::pending::<()>().await;
        });
        eventually(|| running() > idle).await;
        call.abort();
        eventually(|| running() == idle).await;
    }
    for streams in [false, true] {
        let (reference, channel) = Reference::start().await;
        *reference.scenario.lock().unwrap() =
            Scenario { messages: streams.then_some(1), end: End::Hang, ..Scenario::default() };
        let client = Arc::new(ShopClient::new(channel));
        cancel(client.clone(), || Arc::strong_count(&reference.running), streams).await;

        on_every_route(async |_ctrl, shop, client| {
            let running = Arc::new(());
            let (for_call, for_stream) = (running.clone(), running.clone());
            shop.stub_place().returning_async(move |_| {
                let running = for_call.clone();
                async move { (std::future::pending().await, running).0 }
            });
            shop.stub_track().returning_async(move |_| {
                let running = for_stream.clone();
                async move {
                    Ok(Response::new(tokio_stream::pending().map(move |item| (item, &running).0)))
                }
            });
            cancel(client.clone(), || Arc::strong_count(&running), streams).await;
        })
        .await;
    }
}

#[tokio::test]
async fn the_clients_size_limits() {
    let (reference, channel) = Reference::start().await;
    *reference.scenario.lock().unwrap() = Scenario::success();
    let (_ctrl, shop) = shop();
    shop.stub_place().returns(Receipt::default());
    shop.stub_restock().returns(Receipt::default());
    shop.stub_track().returns([update("too long")]);
    let listener = shop.serve().await.unwrap();
    let served = ShopClient::connect(listener.url()).await.unwrap();
    let too_long = async |client: &dyn ShopApi| {
        let upload = client.restock(requests([line("too long", 1)])).await;
        (place(client, "too long").await, upload.map(drop).map_err(|status| status.code()))
    };

    let real = too_long(&ShopClient::new(channel).max_encoding_message_size(4)).await;

    assert_eq!(too_long(&served.max_encoding_message_size(4)).await, real);
    assert_eq!(too_long(&ShopClient::new(shop.channel()).max_encoding_message_size(4)).await, real);
    assert_eq!(too_long(&shop.client().max_encoding_message_size(4)).await, real);
    assert_eq!(
        drain(track(&shop.client().max_decoding_message_size(4)).await).await.1,
        Code::OutOfRange
    );
}
