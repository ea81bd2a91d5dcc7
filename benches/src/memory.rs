//! Peak resident memory, each figure from a process of its own. It reads Linux's `/proc`.

use std::process::Command;

use protomock::Controller;
use protomock::demo::*;
use tokio_stream::StreamExt;
use tonic::Request;

use crate::measure::{heading, ratio, runtime};
use crate::recordings;

pub const CHILD: &str = "--peak-memory-of";
const RECORDED: &str = "calls recorded and replayed";

pub fn run() {
    heading("Peak memory");
    for work in ["matched calls", "failing calls", "echoed messages", "echoed over channel()"] {
        let [small, large] = [100_000, 1_000_000].map(|count| peak(work, count));
        ratio("1,000,000 / 100,000", large / small);
    }
    let [none, small, large] = [1, 1_000, 10_000].map(|count| peak(RECORDED, count));
    ratio("added by 10,000 / by 1,000", (large - none) / (small - none));
}

fn peak(work: &str, count: usize) -> f64 {
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child.args([CHILD, work, &count.to_string()]).output().unwrap();
    let kibibytes: f64 = String::from_utf8(output.stdout).unwrap().trim().parse().unwrap();
    println!("  {:<48}{:>9.2} MiB", format!("{count} {work}"), kibibytes / 1024.0);
    kibibytes
}

pub fn child(work: &str, count: usize) {
    if work == RECORDED {
        let file = tempfile::NamedTempFile::new().unwrap();
        recordings::record(file.path(), count);
        recordings::replay(file.path(), count);
    } else {
        call(work, count);
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    println!("{}", peak.trim_end_matches("kB"));
}

fn call(work: &str, count: usize) {
    let ctrl = Controller::new();
    let shop = MockShopClient::new(&ctrl);
    runtime().block_on(async {
        match work {
            "matched calls" => {
                shop.expect_place().times(count).returns(Receipt::default());
                place_orders(&shop, count).await;
            }
            "failing calls" => place_orders(&shop, count).await,
            "echoed messages" => echo(&shop, &shop, count).await,
            _ => echo(&shop, &ShopClient::new(shop.channel()), count).await,
        }
    });
    assert_eq!(ctrl.finish().is_err(), work == "failing calls");
}

async fn place_orders(shop: &MockShopClient, count: usize) {
    for id in 0..count {
        let _ = shop.place(Request::new(Order { id: id.to_string(), ..Order::default() })).await;
    }
}

async fn echo(shop: &MockShopClient, client: &dyn ShopApi, count: usize) {
    shop.expect_chat().returning(|note| Ok(note.clone()));
    let notes = tokio_stream::iter((0..count).map(|n| Note { text: format!("{n:0100}") }));
    let replies = client.chat(Request::new(Box::pin(notes))).await.unwrap().into_inner();
    assert_eq!(replies.fold(0, |seen, reply| seen + usize::from(reply.is_ok())).await, count);
}
