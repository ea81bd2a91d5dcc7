//! Peak resident memory, each figure from a process of its own. It reads Linux's `/proc`.

use std::process::Command;

use protomock::Controller;
use protomock::demo::*;
use tokio_stream::StreamExt;
use tonic::Request;

use crate::measure::{heading, ratio, runtime};
use crate::{recordings, sweeps};

pub const CHILD: &str = "--peak-memory-of";
const RECORDED: &str = "calls recorded and replayed";

const VARYING: &str = "the same with varying ids";
const SWEPT: &str = "deep, a sweep of three calls";
const HELD: &str = "x 64 KiB to hangs(), history of 64 MiB";

pub fn run() {
    heading("Peak memory");
    for work in ["matched calls", "failing calls", "echoed messages", "echoed over channel()"] {
        let [small, large] = [100_000, 1_000_000].map(|count| peak(work, count));
        ratio("1,000,000 / 100,000", large / small);
    }
    for work in [RECORDED, VARYING] {
        let [none, small, large] = [2, 1_000, 10_000].map(|count| peak(work, count));
        ratio("added by 10,000 / by 1,000", (large - none) / (small - none));
    }
    let [shallow, deep] = [1, 2].map(|depth| peak(SWEPT, depth));
    ratio("depth 2 / depth 1", deep / shallow);
    peak(HELD, 100_000);
}

fn peak(work: &str, count: usize) -> f64 {
    let mut child = Command::new(std::env::current_exe().unwrap());
    let output = child.args([CHILD, work, &count.to_string()]).output().unwrap();
    let output = String::from_utf8(output.stdout).unwrap();
    let (remarks, kibibytes) = output.trim().rsplit_once('\n').unwrap_or(("", &output));
    let kibibytes: f64 = kibibytes.trim().parse().unwrap();
    for remark in remarks.lines() {
        println!("  ({remark})");
    }
    println!("  {:<48}{:>9.2} MiB", format!("{count} {work}"), kibibytes / 1024.0);
    kibibytes
}

pub fn child(work: &str, count: usize) {
    if work == RECORDED {
        let file = tempfile::NamedTempFile::new().unwrap();
        recordings::record(file.path(), count);
        recordings::replay(file.path(), count);
    } else if work == VARYING {
        recordings::with_varying_ids(tempfile::NamedTempFile::new().unwrap().path(), count);
    } else if work == SWEPT {
        sweeps::sweep(3, count);
    } else if work == HELD {
        upload_to_a_server_that_hangs(count);
    } else {
        call(work, count);
    }
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
    println!("{}", peak.trim_end_matches("kB"));
}

fn upload_to_a_server_that_hangs(count: usize) {
    let ctrl = Controller::new().with_history_size_limit(64 << 20);
    let shop = MockShopClient::new(&ctrl);
    shop.expect_restock().hangs();
    let lines =
        tokio_stream::iter((0..count).map(|_| Line { sku: "x".repeat(64 << 10), count: 1 }));
    let mut request = Request::new(Box::pin(lines) as _);
    request.set_timeout(std::time::Duration::from_secs(3));
    runtime().block_on(shop.restock(request)).unwrap_err();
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
