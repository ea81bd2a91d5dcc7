//! Two watches at once, opened in either order, whose events go into one queue.

use std::sync::Arc;
use std::time::Duration;

use protomock::demo::{MockShopClient, Note, ShopApi, ShopClient};
use protomock::{Controller, Script, proto_eq};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Status};

fn note(text: impl Into<String>) -> Note {
    Note { text: text.into() }
}

/// Watches each topic on a stream and in a task of its own.
fn multiplex(shop: Arc<dyn ShopApi>, topics: &[&'static str]) -> mpsc::Receiver<String> {
    let (events, merged) = mpsc::channel(8);
    for topic in topics {
        tokio::spawn(watch(shop.clone(), topic, events.clone()));
    }
    merged
}

/// Subscribes, and acknowledges each event.
async fn watch(
    shop: Arc<dyn ShopApi>,
    topic: &str,
    events: mpsc::Sender<String>,
) -> Result<(), Status> {
    let (commands, outgoing) = mpsc::channel(1);
    let _ = commands.send(note(format!("watch {topic}"))).await;
    let outgoing = Request::new(Box::pin(ReceiverStream::new(outgoing)) as _);
    let mut incoming = shop.chat(outgoing).await?.into_inner();
    while let Some(event) = incoming.message().await? {
        let _ = commands.send(note(format!("ack {}", event.text))).await;
        let _ = events.send(format!("{topic}: {}", event.text)).await;
    }
    Ok(())
}

#[tokio::main(flavor = "multi_thread", worker_threads = 2)]
async fn main() {
    let ctrl = Controller::new().with_time_limit(Duration::from_secs(30));
    let shop = MockShopClient::new(&ctrl);
    for (topic, events) in [("tea", ["brewing", "ready"]), ("jam", ["boiling", "set"])] {
        let subscription = proto_eq(note(format!("watch {topic}")));
        let script = Script::new()
            .expect(subscription.clone())
            .send_all(events.map(note))
            .expect_all(events.map(|event| proto_eq(note(format!("ack {event}")))));
        shop.expect_chat().with_first(subscription).script(script);
    }

    let mut merged = multiplex(Arc::new(ShopClient::new(shop.channel())), &["jam", "tea"]);
    let mut events = Vec::new();
    while let Some(event) = merged.recv().await {
        events.push(event);
    }

    events.sort();
    assert_eq!(events, ["jam: boiling", "jam: set", "tea: brewing", "tea: ready"]);
    println!("{events:?}");
}

#[test]
fn runs_two_hundred_times() {
    (0..200).for_each(|_| main());
}
