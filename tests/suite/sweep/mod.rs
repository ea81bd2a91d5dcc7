//! The sweep finds each seeded bug, passes each mended client, and refuses each misuse.

mod bugs;
mod endless;
mod findings;
mod lasting;
mod misuse;
mod races;
mod real_seconds;
mod search;
mod sockets;
mod sources;
mod story;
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

/// The report for the client with the bug. The mended one must pass, and the plan must repeat it.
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
