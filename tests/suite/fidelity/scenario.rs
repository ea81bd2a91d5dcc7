//! What a server does for one call, how to make a mock do the same, and what the client sees.

use std::time::Duration;

use tonic::metadata::MetadataMap;

use super::reference::Reference;
use crate::prelude::*;
use crate::support::{on_every_route, requests, with_metadata};

pub type Entries = &'static [(&'static str, &'static str)];

/// How long the client waits for a stream that should stay silent, and twice the short deadline.
pub const PATIENCE: Duration = Duration::from_millis(100);

#[derive(Debug, Clone, Default)]
pub struct Scenario {
    pub request_metadata: Entries,
    pub timeout: Option<Duration>,
    pub delay: Duration,
    pub headers: Entries,
    /// `None` if the reply never starts.
    pub messages: Option<usize>,
    pub trailers: Entries,
    pub end: End,
}

#[derive(Debug, Clone, Default)]
pub enum End {
    #[default]
    Success,
    Error(Status),
    Hang,
}

impl Scenario {
    pub fn success() -> Self {
        Self { messages: Some(1), ..Self::default() }
    }

    pub fn error(status: Status) -> Self {
        Self { end: End::Error(status), ..Self::default() }
    }

    pub fn needs_a_stream(&self) -> bool {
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

    pub fn set_up(&self, shop: &MockShopClient) {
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

    pub async fn check(self) {
        let (reference, channel) = Reference::start(self.clone()).await;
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

pub fn metadata(entries: Entries) -> MetadataMap {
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
