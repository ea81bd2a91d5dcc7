//! The cost of one call, and of many expectations.

use std::hint::black_box;

use protomock::demo::helloworld::greeter_server::{Greeter, GreeterServer};
use protomock::demo::*;
use protomock::{Controller, Sequence, proto_eq};
use tonic::{Request, Response, Status};

use crate::measure::*;

/// The default history limit, so that every call is recorded.
const CALLS: usize = 10_000;

pub fn request(name: &str) -> HelloRequest {
    HelloRequest { name: name.into() }
}

pub fn reply() -> HelloReply {
    HelloReply { message: "hi".into() }
}

pub struct Handwritten;

/// Checks the request, as the mocks do.
#[inline(always)]
fn checked_reply(request: &HelloRequest) -> Result<Response<HelloReply>, Status> {
    assert_eq!(request.name, "ada");
    Ok(Response::new(reply()))
}

#[tonic::async_trait]
impl GreeterApi for Handwritten {
    async fn say_hello(
        &self,
        request: Request<HelloRequest>,
    ) -> Result<Response<HelloReply>, Status> {
        checked_reply(request.get_ref())
    }
}

#[tonic::async_trait]
impl Greeter for Handwritten {
    async fn say_hello(
        &self,
        request: Request<HelloRequest>,
    ) -> Result<Response<HelloReply>, Status> {
        checked_reply(request.get_ref())
    }
}

pub async fn greet(greeter: &dyn GreeterApi, name: &str) {
    black_box(black_box(greeter).say_hello(Request::new(request(name))).await.unwrap());
}

fn per_call(greeter: &dyn GreeterApi) -> f64 {
    seconds_each_async(CALLS, async || greet(greeter, "ada").await)
}

fn with_mockall() -> MockGreeterApi {
    let mut mock = MockGreeterApi::new();
    let expectation = mock.expect_say_hello().with(proto_eq(request("ada"))).times(CALLS);
    expectation.returning(|_| Ok(Response::new(reply())));
    mock
}

/// Includes freeing the history.
fn with_protomock(history: usize, calls: impl FnOnce(&MockGreeterClient) -> f64) -> f64 {
    let ctrl = Controller::new().with_history_limit(history);
    let mock = MockGreeterClient::new(&ctrl);
    mock.expect_say_hello().with(proto_eq(request("ada"))).times(CALLS).returns(reply());
    calls(&mock) + seconds(|| drop((ctrl, mock))) / CALLS as f64
}

pub fn run() {
    heading("One matched unary call");
    let [fake, mockall, yielding, direct, unrecorded, closures, server, client] = medians(
        31,
        [
            ("hand-written fake behind dyn", &mut || per_call(&Handwritten)),
            ("mockall", &mut || per_call(&with_mockall())),
            ("mockall, then one yield", &mut || {
                let mock = with_mockall();
                seconds_each_async(CALLS, async || {
                    greet(&mock, "ada").await;
                    tokio::task::yield_now().await;
                })
            }),
            ("protomock, through the trait", &mut || with_protomock(CALLS, |mock| per_call(mock))),
            ("protomock, through the trait, history full", &mut || {
                with_protomock(0, |mock| per_call(mock))
            }),
            ("protomock, through the trait, with closures", &mut || {
                let ctrl = Controller::new();
                let mock = MockGreeterClient::new(&ctrl);
                mock.expect_say_hello()
                    .withf(|request| request.name == "ada")
                    .times(CALLS)
                    .returning(|_| Ok(reply()));
                per_call(&mock) + seconds(|| drop((ctrl, mock))) / CALLS as f64
            }),
            ("tonic server as a tower service", &mut || {
                per_call(&GreeterClient::new(GreeterServer::new(Handwritten)))
            }),
            ("protomock, through client()", &mut || {
                with_protomock(CALLS, |mock| per_call(&mock.client()))
            }),
        ],
    );
    ratio("trait / fake", direct / fake);
    ratio("trait / mockall", direct / mockall);
    ratio("trait / mockall with a yield", direct / yielding);
    ratio("trait, history full / mockall", unrecorded / mockall);
    ratio("trait, with closures / mockall", closures / mockall);
    ratio("client() / tonic server as a service", client / server);

    heading("One-shot expectations, set up and used in order");
    let [mockall, small, large, ordered] = medians(
        3,
        [
            ("mockall, 10,000", &mut || one_shots_in_mockall(10_000)),
            ("protomock, 10,000", &mut || one_shots(10_000, None)),
            ("protomock, 100,000", &mut || one_shots(100_000, None)),
            ("protomock, 100,000 in a Sequence", &mut || one_shots(100_000, Some(Sequence::new()))),
        ],
    );
    ratio("protomock / mockall, 10,000", small / mockall);
    ratio("100,000 / 10,000", large / small);
    ratio("100,000 in a Sequence / 10,000", ordered / small);
}

async fn greet_in_order(greeter: &dyn GreeterApi, count: usize) {
    for index in 0..count {
        greet(greeter, &index.to_string()).await;
    }
}

fn one_shots(count: usize, sequence: Option<Sequence>) -> f64 {
    seconds_each_async(1, async || {
        let ctrl = Controller::new();
        let mock = MockGreeterClient::new(&ctrl);
        for index in 0..count {
            let builder = mock.expect_say_hello().with(proto_eq(request(&index.to_string())));
            sequence
                .iter()
                .fold(builder, |builder, sequence| builder.in_sequence(sequence))
                .returns(reply());
        }
        greet_in_order(&mock, count).await;
    })
}

fn one_shots_in_mockall(count: usize) -> f64 {
    seconds_each_async(1, async || {
        let mut mock = MockGreeterApi::new();
        for index in 0..count {
            let expected = request(&index.to_string());
            let expectation =
                mock.expect_say_hello().withf(move |request| *request.get_ref() == expected);
            expectation.once().returning(|_| Ok(Response::new(reply())));
        }
        greet_in_order(&mock, count).await;
    })
}
