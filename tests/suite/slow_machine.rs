//! A test that passes must also pass when the system takes the core from a server's thread.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use crate::prelude::*;
use crate::support::{drain, eventually, shop, track, update};

#[tokio::test]
async fn replies_that_are_decided_survive_a_stall_at_the_controllers_end() {
    let (ctrl, shop) = shop();
    let has_stalled = Arc::new(AtomicBool::new(false));
    let stall = has_stalled.clone();
    // The server's thread makes each reply, so a pause here stands for a stall of that thread.
    let updates = (0..5000).map(move |number| {
        if number == 1000 && !stall.swap(true, Ordering::SeqCst) {
            thread::sleep(Duration::from_millis(1500));
        }
        update("van")
    });
    shop.expect_track().script(Script::new().send_all(updates));
    let listener = ctrl.serve().await.unwrap();
    let client = ShopClient::connect(listener.url()).await.unwrap();
    let reading = tokio::spawn(async move { drain(track(&client).await).await });
    eventually(|| has_stalled.load(Ordering::SeqCst)).await;

    ctrl.finish().unwrap();

    let (updates, code) = reading.await.unwrap();
    assert_eq!((updates.len(), code), (5000, Code::Ok));
}
