//! The sweep finds each seeded bug, passes each fixed client, and rejects each misuse.

mod bugs;
mod dead_connections;
mod findings;
mod hangs;
mod known_failures;
mod misuse;
mod open_streams;
mod own_statuses;
mod races;
mod real_seconds;
mod replicas;
mod scripts_and_delegates;
mod search;
mod sockets;
mod storms;
mod story;
mod unavailable_servers;
mod verdicts;
mod wording;

use std::time::Duration;

use tonic::transport::{Channel, Endpoint};

use crate::support::*;

type Outcome = Result<(), Box<dyn std::error::Error>>;

const SECOND: Duration = Duration::from_secs(1);
const LOST_REPLY: &str = "Unavailable at shop.Shop/Place#1 headers";

#[track_caller]
fn failure(sweep: &Sweep, test: impl AsyncFn(Controller) -> Outcome) -> String {
    panic_message(|| sweep.run(test))
}

/// The report for the client with the bug. The fixed one must pass, and the plan must repeat it.
#[track_caller]
fn finds(sweep: Sweep, case: impl AsyncFn(Controller, bool) -> Outcome) -> String {
    let report = |sweep: &Sweep| failure(sweep, async |ctrl| case(ctrl, true).await);
    sweep.run(async |ctrl| case(ctrl, false).await);
    let found = report(&sweep);
    let again = report(&sweep.clone().only(quoted(&found, "only")[0]));
    assert_eq!(first_failure(&again), first_failure(&found));
    found
}

/// The beginning of a report, without the times, which differ in real time.
fn first_failure(report: &str) -> String {
    let lines = report.lines().take_while(|line| !line.starts_with("to run only this"));
    lines.map(|line| line.split_once("s  ").map_or(line, |(_, rest)| rest)).collect()
}

/// The argument of each call of `method` that a report suggests.
fn quoted<'r>(report: &'r str, method: &str) -> Vec<&'r str> {
    let calls = Vec::from_iter(report.split(&format!(".{method}(\"")).skip(1));
    calls.into_iter().map(|rest| rest.split_once('"').unwrap().0).collect()
}

fn only_kinds(outages: &[Outage]) -> Sweep {
    use Outage::*;
    let basic = [Unavailable, Disconnect, ConnectionReset, GoAway, GoAwayOnConnect, RefusedStream];
    let basic = basic.into_iter().chain([ResetStream, ProxyError, NoStatus, Silence, Down]);
    outages.iter().copied().fold(basic.fold(Sweep::new(), Sweep::without), Sweep::with)
}

/// A client whose order must arrive at least once.
fn counted(ctrl: &Controller) -> ShopClient<Channel> {
    MockShopClient::new(ctrl).expect_place().times(1..).returns(receipt(1));
    ShopClient::new(ctrl.channel())
}

async fn survives(shop: &dyn ShopApi) -> Outcome {
    retrying(|| buy(shop, "a")).await;
    Ok(())
}

fn lazy(url: &str) -> Channel {
    Endpoint::from_shared(url.to_owned()).unwrap().connect_lazy()
}

/// A stream that never ends by itself.
fn endless() -> Script<TrackRequest, Update> {
    Script::new().send(update("depot")).wait(60 * SECOND).send(update("done")).hang()
}

fn old_file() -> (tempfile::TempDir, std::path::PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("shop.txt");
    std::fs::write(&file, "OLD").unwrap();
    (folder, file)
}

async fn timed<T>(call: impl Future<Output = Result<T, Status>>) -> Result<T, Status> {
    tokio::time::timeout(5 * SECOND, call).await.unwrap_or(Err(Status::deadline_exceeded("")))
}

async fn retrying<T, F: Future<Output = Result<T, Status>>>(mut call: impl FnMut() -> F) -> T {
    loop {
        match timed(call()).await {
            Ok(reply) => return reply,
            Err(_) => tokio::time::sleep(SECOND).await,
        }
    }
}

async fn buy(shop: &dyn ShopApi, id: &str) -> Result<Receipt, Status> {
    Ok(shop.place(Request::new(order(id))).await?.into_inner())
}

async fn chat(shop: &dyn ShopApi) -> Result<Vec<Note>, Status> {
    shop.chat(requests([note("a"), note("b")])).await?.into_inner().collect().await
}

fn kept_alive(ctrl: &Controller) -> ShopClient<Channel> {
    let endpoint = pinging(Endpoint::from_static("http://shop"));
    ShopClient::new(MockServer::new(ctrl.transport()).channel_with(endpoint))
}

/// Whether the stream came to its last update before it ended with OK.
async fn watch(shop: &dyn ShopApi) -> Result<bool, Status> {
    let mut updates = shop.track(Request::new(TrackRequest::default())).await?.into_inner();
    while let Some(update) = updates.message().await? {
        if update.place == "done" {
            return Ok(true);
        }
    }
    Ok(false)
}

async fn keeps_watching(shop: &dyn ShopApi) -> Outcome {
    while !watch(shop).await.unwrap_or(false) {
        tokio::time::sleep(40 * SECOND).await;
    }
    Ok(())
}

/// `sweep` with every pattern that `report` suggests.
fn accepting(sweep: Sweep, report: &str) -> Sweep {
    quoted(report, "known_failure").into_iter().fold(sweep, Sweep::known_failure)
}

/// A background task with a timer, as for metrics or a cache.
fn spawn_ticker(period: Duration) {
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(period).await;
        }
    });
}
