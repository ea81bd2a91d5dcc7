//! Whatever records must replay the same, or be refused while it is recorded.

use std::time::Duration;

use fastrand::Rng;
use tonic::codec::CompressionEncoding::Gzip;
use tonic::metadata::MetadataMap;
use tonic::transport::Channel;

use super::{File, live, replaying};
use crate::prelude::*;
use crate::support::{
    Route, Seen, assert_contains, line, note, open_requests, order, place, receipt, report,
    requests, seeds, shop, shop_under, yield_times,
};

const RPCS: [&str; 4] = ["Place", "Track", "Restock", "Chat"];

#[derive(Debug, Clone)]
enum End {
    Status(Code, &'static str, &'static [u8]),
    Fault(Fault),
    Never,
}

#[derive(Debug, Clone)]
struct Call {
    rpc: &'static str,
    requests: usize,
    /// Otherwise the server answers after the first request.
    is_read_to_its_end: bool,
    has_header: bool,
    has_trailer: bool,
    replies: usize,
    end: End,
    has_deadline: bool,
    is_followed_by_a_checkpoint: bool,
}

impl Call {
    fn draw(rng: &mut Rng) -> Self {
        let rpc = rng.choice(RPCS).unwrap();
        let faults = [
            Fault::disconnect(),
            Fault::reset(2),
            Fault::no_status(),
            Fault::truncated(),
            Fault::undecodable(),
        ];
        let end = match rng.u8(..12) {
            0 => End::Fault(rng.choice(faults).unwrap()),
            1 => End::Never,
            _ => End::Status(
                rng.choice([Code::Ok, Code::Ok, Code::Cancelled, Code::NotFound]).unwrap(),
                rng.choice(["", "größe \"1\"\n"]).unwrap(),
                rng.choice([&b""[..], b"\x01\xff"]).unwrap(),
            ),
        };
        let has_one_reply = matches!(rpc, "Place" | "Restock");
        Self {
            rpc,
            requests: if matches!(rpc, "Place" | "Track") { 1 } else { rng.usize(..4) },
            is_read_to_its_end: rng.bool(),
            has_header: rng.bool(),
            has_trailer: rng.bool(),
            replies: if has_one_reply {
                rng.choice([0, 1, 1, 1, 1, 1, 1, 2]).unwrap()
            } else {
                rng.usize(..4)
            },
            end,
            has_deadline: rng.bool(),
            is_followed_by_a_checkpoint: rng.bool(),
        }
    }

    fn is_proper(&self) -> bool {
        !matches!(self.end, End::Fault(_))
            && (self.replies < 2 || matches!(self.rpc, "Track" | "Chat"))
    }

    /// On the wire any RPC can be answered as a bidirectional one, and so wrongly.
    fn set_up<Reply: ProtoMessage + std::fmt::Debug>(&self, backend: &Controller, reply: Reply) {
        let rpc = backend.bidirectional::<(), Reply>(format!("/shop.Shop/{}", self.rpc));
        let call = self.clone();
        let replies = vec![reply; self.replies];
        let expectation =
            if self.has_header { rpc.expect().reply_header("x-header", "a") } else { rpc.expect() };
        let script = Script::new().send_all(replies.clone());
        let (code, message, details) = match &self.end {
            End::Fault(fault) => return drop(expectation.script(script.fault(fault.clone()))),
            End::Never if self.replies == 0 => return drop(expectation.hangs()),
            End::Never => return drop(expectation.script(script.hang())),
            End::Status(code, message, details) => (*code, *message, *details),
        };
        let expectation = if self.has_trailer {
            expectation.reply_trailer_bin("x-trailer-bin", [1])
        } else {
            expectation
        };
        expectation.returning_async(move |mut requests| {
            let replies = replies.clone();
            let status = Status::with_details(code, message, details.into());
            async move {
                while requests.get_mut().message().await?.is_some() && call.is_read_to_its_end {}
                if replies.is_empty() && call.is_read_to_its_end {
                    return Err(status);
                }
                Ok(Response::new(tokio_stream::iter(
                    replies.into_iter().map(Ok).chain([Err(status)]),
                )))
            }
        });
    }

    /// All that the client can see.
    async fn make(&self, shop: &dyn ShopApi, number: usize) -> Vec<String> {
        fn own(metadata: &MetadataMap) -> String {
            format!("{:?} {:?}", metadata.get("x-header"), metadata.get_bin("x-trailer-bin"))
        }
        fn failed(status: Status) -> String {
            format!(
                "{:?} {:?} {:?} {}",
                status.code(),
                status.message(),
                status.details(),
                own(status.metadata())
            )
        }
        async fn read<T: std::fmt::Debug>(
            response: Response<Streaming<T>>,
            seen: &Seen,
        ) -> Result<(), Status> {
            seen.push(own(response.metadata()));
            let mut replies = response.into_inner();
            while let Some(reply) = replies.message().await? {
                seen.push(format!("{reply:?}"));
            }
            let trailers = replies.trailers().await?.unwrap_or_default();
            seen.push(format!(
                "{} {:?}",
                own(&trailers),
                trailers.get_bin("grpc-status-details-bin")
            ));
            Ok(())
        }
        fn timed<T>(mut request: Request<T>, has_deadline: bool) -> Request<T> {
            has_deadline.then(|| request.set_timeout(Duration::from_secs(5)));
            request
        }
        let seen = Seen::default();
        let id = number.to_string();
        let has_deadline = self.has_deadline;
        let one = |reply: Response<Receipt>| {
            seen.push(format!("{:?} {}", reply.get_ref(), own(reply.metadata())))
        };
        let call = async {
            match self.rpc {
                "Place" => shop.place(timed(Request::new(order(&id)), has_deadline)).await.map(one),
                "Restock" => shop
                    .restock(timed(requests(vec![line(&id, 1); self.requests]), has_deadline))
                    .await
                    .map(one),
                "Track" => {
                    read(
                        shop.track(timed(Request::new(TrackRequest { id }), has_deadline)).await?,
                        &seen,
                    )
                    .await
                }
                _ => {
                    read(
                        shop.chat(timed(requests(vec![note(&id); self.requests]), has_deadline))
                            .await?,
                        &seen,
                    )
                    .await
                }
            }
        };
        let outcome = tokio::time::timeout(Duration::from_secs(60), call).await;
        seen.push(format!("{:?}", outcome.map(|result| result.map_err(failed))));
        seen.all()
    }
}

async fn run(
    calls: &[Call],
    route: Route,
    mode: RecordingMode,
    file: &File,
) -> (Vec<Vec<String>>, Result<(), Report>) {
    let backend = Controller::new();
    let (ctrl, shop) = shop_under(Controller::new().with_reporter(|_| ()));
    for call in calls {
        match call.rpc {
            "Place" | "Restock" => call.set_up(&backend, receipt(7)),
            _ => call.set_up(&backend, note("a")),
        }
    }
    Recording::new(&file.0).upstream(backend.channel()).mode(mode).attach(&ctrl).unwrap();
    let client = route.to(&shop).await.0;
    let mut seen = Vec::new();
    for (number, call) in calls.iter().enumerate() {
        seen.push(call.make(&*client, number).await);
        yield_times(20).await;
        call.is_followed_by_a_checkpoint.then(|| ctrl.checkpoint());
    }
    let verdict = ctrl.finish();
    let _ = backend.finish();
    (seen, verdict)
}

#[tokio::test(start_paused = true)]
async fn a_proper_answer_replays_the_same_and_any_other_is_rejected() {
    for seed in seeds(150) {
        let mut rng = Rng::with_seed(seed);
        let file = File::with("old");
        let calls = Vec::from_iter((0..rng.usize(1..4)).map(|_| Call::draw(&mut rng)));
        let route = rng.choice([Route::Trait, Route::Client, Route::Channel]).unwrap();

        let (recorded, verdict) = run(&calls, route, RecordingMode::Record, &file).await;

        let context = format!("seed {seed} on {route:?}: {calls:?}\n{}", file.text());
        assert_eq!(verdict.is_ok(), calls.iter().all(Call::is_proper), "{verdict:?} {context}");
        if verdict.is_err() {
            assert_eq!(file.text(), "old");
            continue;
        }
        for mode in [RecordingMode::Replay, RecordingMode::Check] {
            let (seen, verdict) = run(&calls, route, mode, &file).await;
            assert!(verdict.is_ok(), "{mode:?}: {verdict:?} {context}");
            assert_eq!(seen, recorded, "{mode:?}: {context}");
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_proxys_answer_the_upstreams_own_timeout_and_a_call_after_verify_are_rejected() {
    type Answer = fn(ExpectationBuilder<kind::Unary, Order, Receipt>) -> Expectation;
    let cases: [(Answer, &str); 4] = [
        (|call| call.faults(Fault::http(503, "")), "HTTP status 503"),
        (|call| call.faults(Fault::http(200, "<html>")), "no proper gRPC answer"),
        (|call| call.hangs(), "the timeout of its own `Endpoint`"),
        (|call| call.returns(receipt(1)), "use `checkpoint()`"),
    ];
    for (answer, cause) in cases {
        let file = File::with("old");
        let (_backend, upstream) = shop();
        answer(upstream.stub_place());
        let endpoint = Channel::from_static("http://shop").timeout(Duration::from_secs(1));
        let (ctrl, shop) = live(
            RecordingMode::Record,
            &file.0,
            MockServer::new(upstream.transport()).channel_with(endpoint),
        );

        cause.contains("checkpoint").then(|| ctrl.verify());
        let _ = place(&shop, "a").await;

        assert_contains(&report(ctrl), cause);
        assert_eq!(file.text(), "old");
    }
}

#[tokio::test(start_paused = true)]
async fn the_upstream_sees_the_call_as_it_would_directly_and_also_its_cancellation() {
    let file = File::new();
    let (_backend, upstream) = shop();
    upstream.stub_place().returns(receipt(7));
    let mut chats = upstream.expect_chat().interactive();
    let (_ctrl, shop) = live(RecordingMode::Record, &file.0, upstream.channel());

    for channel in [upstream.channel(), shop.channel()] {
        assert_eq!(place(&ShopClient::new(channel).accept_compressed(Gzip), "a").await, Ok(7));
    }
    let (_notes, mut request) = open_requests();
    let handle = request.cancellation_handle();
    let _replies = shop.chat(request).await.unwrap();
    handle.cancel();

    chats.next_call().await.cancelled().await;
    let calls = upstream.calls_to_place();
    assert_eq!(calls[1].metadata().as_ref(), calls[0].metadata().as_ref());
}

#[tokio::test]
async fn a_stream_may_stay_open_across_a_checkpoint_and_a_call_left_out_still_fails() {
    let file = File::with(
        "protomock recording 1
         call shop.Shop/Chat headers request { text: 'a' } reply { text: 'A' } open
         call shop.Shop/Place request {} reply {} status OK
         end",
    );
    let (ctrl, shop) = replaying(&file.0);
    let (notes, request) = open_requests();
    let mut replies = shop.chat(request).await.unwrap().into_inner();

    ctrl.checkpoint();
    notes.send(note("a")).await.unwrap();

    assert_eq!(replies.message().await.unwrap(), Some(note("A")));
    assert!(report(ctrl).starts_with("missing call to shop.Shop/Place"));
}

#[tokio::test]
async fn neither_a_call_nor_a_message_after_verify_reaches_the_service() {
    let file = File::with("old");
    let (_backend, upstream) = shop();
    upstream.stub_chat().returning(|note| Ok(note.clone()));
    let (ctrl, shop) = live(RecordingMode::Record, &file.0, upstream.channel());
    let (notes, request) = open_requests();
    notes.send(note("in time")).await.unwrap();
    let mut replies = shop.chat(request).await.unwrap().into_inner();
    replies.message().await.unwrap();
    ctrl.verify();

    assert_eq!(place(&shop, "late").await, Err(Code::Internal));
    notes.send(note("late")).await.unwrap();

    assert_contains(replies.message().await.unwrap_err().message(), "use `checkpoint()`");
    assert!(upstream.calls_to_place().is_empty());
    assert_eq!(upstream.calls_to_chat()[0].get_ref(), &[note("in time")]);
    assert_eq!(report(ctrl).matches("cannot serve a call").count(), 2);
}
