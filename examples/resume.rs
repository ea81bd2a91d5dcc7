//! A watch that resumes from its last revision when the connection is lost in mid-stream.

use std::time::Duration;

use protomock::demo::{MockShopClient, ShopApi, ShopClient, TrackRequest, Update};
use protomock::{Controller, Fault, Script, proto_text};
use tonic::{Code, Request, Status};

/// Follows an order to its end. `id@n` asks for the updates after the first `n`.
async fn follow(shop: &impl ShopApi, id: &str) -> Result<Vec<String>, Status> {
    let mut places = Vec::new();
    loop {
        let request = Request::new(TrackRequest { id: format!("{id}@{}", places.len()) });
        let watch = async {
            let mut updates = shop.track(request).await?.into_inner();
            while let Some(update) = updates.message().await? {
                places.push(update.place);
            }
            Ok::<(), Status>(())
        };
        match watch.await {
            Err(lost) if matches!(lost.code(), Code::Unknown | Code::Unavailable) => {
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
            end => return end.map(|()| places),
        }
    }
}

#[tokio::main(flavor = "current_thread", start_paused = true)]
async fn main() {
    let ctrl = Controller::new();
    let shop = MockShopClient::new(&ctrl);
    let [depot, van, door] = ["depot", "van", "door"].map(|place| Update { place: place.into() });
    shop.expect_track()
        .with(proto_text("id: 'a@0'"))
        .script(Script::new().send(depot).send(van).fault(Fault::disconnect()));
    shop.expect_track().with(proto_text("id: 'a@2'")).returns([door]);

    let places = follow(&ShopClient::new(shop.channel()), "a").await.unwrap();

    assert_eq!(places, ["depot", "van", "door"]);
    println!("nothing lost, nothing twice: {places:?}");
}

#[test]
fn runs() {
    main();
}
