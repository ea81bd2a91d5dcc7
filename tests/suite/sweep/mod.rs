//! The sweep finds each seeded bug, passes each mended client, and refuses each misuse.

mod bugs;
mod misuse;
mod sources;

use std::time::Duration;

use crate::support::*;

type Outcome = Result<(), Box<dyn std::error::Error>>;

const SECOND: Duration = Duration::from_secs(1);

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
    let (_, rest) = found.split_once(".only(\"").unwrap_or_else(|| panic!("no plan in:\n{found}"));
    assert_eq!(report(&sweep.clone().only(rest.split_once('"').unwrap().0)), found);
    assert_eq!(report(&sweep), found);
    found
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
