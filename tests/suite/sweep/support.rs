//! Clients and sweeps that several files of the sweep's tests share.

use std::time::Duration;

use tonic::transport::{Channel, Endpoint};

use crate::prelude::*;
use crate::support::{note, order, panic_message, receipt, requests, update, with_keep_alive};

pub type Outcome = Result<(), Box<dyn std::error::Error>>;

pub const SECOND: Duration = Duration::from_secs(1);
pub const LOST_REPLY: &str = "Unavailable at shop.Shop/Place#1 headers";

#[track_caller]
pub fn failure(sweep: &Sweep, test: impl AsyncFn(Controller) -> Outcome) -> String {
    panic_message(|| sweep.run(test))
}

/// The report for the client with the bug. The fixed one must pass, and the plan must repeat it.
#[track_caller]
pub fn report_of_the_bug(sweep: Sweep, case: impl AsyncFn(Controller, bool) -> Outcome) -> String {
    let report = |sweep: &Sweep| failure(sweep, async |ctrl| case(ctrl, true).await);
    sweep.run(async |ctrl| case(ctrl, false).await);
    let found = report(&sweep);
    let again = report(&sweep.clone().only(suggested(&found, "only")[0]));
    assert_eq!(first_failure(&again), first_failure(&found));
    found
}

/// The beginning of a report, without the times, which differ in real time.
fn first_failure(report: &str) -> String {
    let lines = report.lines().take_while(|line| !line.starts_with("to run only this"));
    lines.map(|line| line.split_once("s  ").map_or(line, |(_, rest)| rest)).collect()
}

/// The argument of each call of `method` that a report suggests.
pub fn suggested<'r>(report: &'r str, method: &str) -> Vec<&'r str> {
    let calls = Vec::from_iter(report.split(&format!(".{method}(\"")).skip(1));
    calls.into_iter().map(|rest| rest.split_once('"').unwrap().0).collect()
}

pub fn only_kinds(outages: &[Outage]) -> Sweep {
    use Outage::*;
    let basic = [Unavailable, Disconnect, ConnectionReset, GoAway, GoAwayOnConnect, RefusedStream];
    let basic = basic.into_iter().chain([ResetStream, ProxyError, NoStatus, Silence, Down]);
    outages.iter().copied().fold(basic.fold(Sweep::new(), Sweep::without), Sweep::with)
}

/// A client whose order must arrive at least once.
pub fn client_expecting_an_order(ctrl: &Controller) -> ShopClient<Channel> {
    MockShopClient::new(ctrl).expect_place().times(1..).returns(receipt(1));
    ShopClient::new(ctrl.channel())
}

pub async fn order_until_placed(shop: &dyn ShopApi) -> Outcome {
    retrying(|| place_order(shop, "a")).await;
    Ok(())
}

pub fn lazy_channel(url: &str) -> Channel {
    Endpoint::from_shared(url.to_owned()).unwrap().connect_lazy()
}

/// A stream that never ends by itself.
pub fn endless_updates() -> Script<TrackRequest, Update> {
    Script::new().send(update("depot")).wait(60 * SECOND).send(update("done")).hang()
}

pub fn old_file() -> (tempfile::TempDir, std::path::PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("shop.txt");
    std::fs::write(&file, "OLD").unwrap();
    (folder, file)
}

pub async fn with_timeout<T>(call: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
    tokio::time::timeout(5 * SECOND, call).await.unwrap_or(Err(Status::deadline_exceeded("")))
}

pub async fn retrying<T, F: Future<Output = Result<T, Status>>>(mut call: impl FnMut() -> F) -> T {
    loop {
        match with_timeout(call()).await {
            Ok(reply) => return reply,
            Err(_) => tokio::time::sleep(SECOND).await,
        }
    }
}

pub async fn place_order(shop: &dyn ShopApi, id: &str) -> Result<Receipt, Status> {
    Ok(shop.place(Request::new(order(id))).await?.into_inner())
}

pub async fn chat(shop: &dyn ShopApi) -> Result<Vec<Note>, Status> {
    shop.chat(requests([note("a"), note("b")])).await?.into_inner().collect().await
}

pub fn client_with_keep_alive(ctrl: &Controller) -> ShopClient<Channel> {
    let endpoint = with_keep_alive(Endpoint::from_static("http://shop"));
    ShopClient::new(MockServer::new(ctrl.transport()).channel_with(endpoint))
}

/// Whether the stream came to its last update before it ended with OK.
pub async fn watch(shop: &dyn ShopApi) -> Result<bool, Status> {
    let mut updates = shop.track(Request::new(TrackRequest::default())).await?.into_inner();
    while let Some(update) = updates.message().await? {
        if update.place == "done" {
            return Ok(true);
        }
    }
    Ok(false)
}

pub async fn keeps_watching(shop: &dyn ShopApi) -> Outcome {
    while !watch(shop).await.unwrap_or(false) {
        tokio::time::sleep(40 * SECOND).await;
    }
    Ok(())
}

/// `sweep` with every pattern that `report` suggests.
pub fn with_suggested_patterns(sweep: Sweep, report: &str) -> Sweep {
    suggested(report, "known_failure").into_iter().fold(sweep, Sweep::known_failure)
}

/// A background task with a timer, as for metrics or a cache.
pub fn spawn_ticker(period: Duration) {
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(period).await;
        }
    });
}
