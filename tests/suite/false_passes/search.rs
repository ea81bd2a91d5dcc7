//! Draws a combination of features. The right client must pass, and each planted mistake must fail.

use std::sync::Arc;

use fastrand::Rng;

use super::features::{Fallback, Features, Mistake, Rpc, Scope};
use crate::prelude::*;
use crate::support::{
    Requests, Route, call_path, drain, line, note, open_requests, order, requests, seeds,
    yield_times,
};

fn signed<T>(mut request: Request<T>, mistake: Option<Mistake>) -> Request<T> {
    let tokens = match mistake {
        Some(Mistake::WrongHeader) => &["stale"][..],
        Some(Mistake::StaleHeader) => &["stale", "fresh"],
        _ => &["fresh"],
    };
    for token in tokens {
        request.metadata_mut().append("x-token", token.parse().unwrap());
    }
    request
}

/// Like most clients that are wrong, it swallows every error.
async fn call(client: &dyn ShopApi, rpc: Rpc, mistake: Option<Mistake>) {
    let text = if mistake == Some(Mistake::ChangedText) { "wrong" } else { "right" };
    let zero = u32::from(mistake == Some(Mistake::ChangedZero));
    let length = match mistake {
        Some(Mistake::MissingMessage) => 1,
        Some(Mistake::ExtraMessage) => 3,
        _ => 2,
    };
    match rpc {
        Rpc::Place => {
            let order = Order { discount: zero.into(), ..order(text) };
            drop(client.place(signed(Request::new(order), mistake)).await);
        }
        Rpc::Restock => {
            let mut request: Requests<Line> = signed(requests([]), mistake);
            let handle = request.cancellation_handle();
            let cancels = mistake == Some(Mistake::CancelledAtItsEnd);
            let end =
                std::iter::from_fn(move || cancels.then(|| handle.clone().cancel()).and(None));
            *request.get_mut() =
                Box::pin(tokio_stream::iter(vec![line(text, zero); length].into_iter().chain(end)));
            drop(client.restock(request).await);
        }
        Rpc::Track => {
            let request = Request::new(TrackRequest { id: text.into() });
            if let Ok(updates) = client.track(signed(request, mistake)).await {
                drain(updates.into_inner()).await;
            }
        }
        Rpc::Chat => {
            if let Ok(notes) =
                client.chat(signed(requests(vec![note(text); length]), mistake)).await
            {
                drain(notes.into_inner()).await;
            }
        }
    }
}

async fn cut_upload(ctrl: &Controller) {
    let server = MockServer::new(ctrl.transport());
    let (lines, upload) = open_requests();
    let client = ShopClient::new(server.channel());
    let outage = async {
        lines.send(line("right", 0)).await.unwrap();
        yield_times(50).await;
        server.disconnect();
    };
    tokio::join!(client.restock(signed(upload, None)), outage).0.unwrap_err();
}

async fn run(features: Features, mistake: Option<Mistake>) -> Result<(), Report> {
    let sequence = Sequence::new();
    let mut ctrl = Controller::new().with_reporter(|_| ());
    if matches!(
        features.fallback,
        Fallback::StubWithExactCounts | Fallback::DelegateWithExactCounts
    ) {
        ctrl = ctrl.with_exact_counts();
    }
    let greeter = MockGreeterClient::new(&ctrl);
    let greet =
        async || drop(greeter.say_hello(signed(Request::new(HelloRequest::default()), None)).await);
    if features.requires_metadata {
        match features.metadata_scope {
            _ if mistake == Some(Mistake::MisspeltScope) => {
                ctrl.require_metadata_on("shop.Shops", "x-token", "fresh");
            }
            Some(Scope::Service) => ctrl.require_metadata_on("shop.Shop", "x-token", "fresh"),
            Some(Scope::Rpc) => {
                let path = format!("/shop.Shop/{:?}", features.rpc);
                ctrl.require_metadata_on(path, "x-token", "fresh");
            }
            None => ctrl.require_metadata("x-token", predicate::eq("fresh")),
        }
    }
    if features.has_checkpoint {
        greeter.expect_say_hello().returns(HelloReply::default());
        greet().await;
        ctrl.checkpoint();
    }
    greeter.expect_say_hello().in_sequence(&sequence).returns(HelloReply::default());
    let shop = features.set_up(&ctrl, &sequence);
    features.set_up_fallback(&ctrl, shop.as_ref(), &sequence);
    let listener = ctrl.serve().await.unwrap();
    let client: Arc<dyn ShopApi> = match features.route {
        Route::Trait => Arc::new(shop.unwrap()),
        Route::Client => Arc::new(ShopClient::new(ctrl.transport())),
        Route::Channel => Arc::new(ShopClient::new(ctrl.channel())),
        Route::Serve => Arc::new(ShopClient::connect(listener.url()).await.unwrap()),
    };

    if mistake != Some(Mistake::WrongOrder) {
        greet().await;
    }
    if features.has_outage {
        cut_upload(&ctrl).await;
    }
    let calls = match mistake {
        Some(Mistake::NoRetry) => 0,
        Some(Mistake::MissingCall) => features.calls - 1,
        Some(Mistake::ExtraCall) => features.calls + 1,
        _ => features.calls,
    };
    for later_calls in (0..calls).rev() {
        call(&*client, features.rpc, mistake.filter(|_| later_calls == 0)).await;
    }
    if mistake == Some(Mistake::WrongOrder) {
        greet().await;
    }
    if features.allows_unserved {
        ctrl.allow_unserved("bank.Bank");
        ctrl.unary::<Order, Receipt>("/bank.Bank/Undo").expect().never();
        let (channel, path) = match mistake {
            Some(Mistake::ForbiddenByAnotherRoute) => (greeter.channel(), "/bank.Bank/Undo"),
            Some(Mistake::ForbiddenInAnotherCase) => (ctrl.channel(), "/bank.Bank/undo"),
            _ => (ctrl.channel(), "/bank.Bank/Audit"),
        };
        call_path(channel, path, order("a")).await.unwrap_err();
    }
    if features.has_checkpoint {
        ctrl.checkpoint();
    }
    ctrl.finish()
}

#[tokio::test]
async fn the_right_client_passes_and_each_planted_mistake_fails() {
    for seed in seeds(150) {
        let features = Features::draw(&mut Rng::with_seed(seed));

        if let Err(report) = run(features, None).await {
            panic!("seed {seed}: the right client fails with {features:?}\n{report}");
        }
        for mistake in features.mistakes() {
            let outcome = run(features, Some(mistake)).await;
            assert!(outcome.is_err(), "seed {seed}: {mistake:?} passes with {features:?}");
        }
    }
}
