//! Each of the three kinds of stream.

use protomock::demo::{Line, MockShopClient, Note, Receipt, ShopApi, TrackRequest, Update};
use protomock::{Controller, Script, messages, proto_eq};
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Status};

/// The last place that the shop reported, even if the stream broke after it.
async fn last_known_place(shop: &impl ShopApi, id: &str) -> Result<Option<String>, Status> {
    let mut updates = shop.track(Request::new(TrackRequest { id: id.into() })).await?.into_inner();
    let mut place = None;
    while let Ok(Some(update)) = updates.message().await {
        place = Some(update.place);
    }
    Ok(place)
}

async fn restock(shop: &impl ShopApi, lines: Vec<Line>) -> Result<u64, Status> {
    let lines = tokio_stream::iter(lines.into_iter().filter(|line| line.count > 0));
    Ok(shop.restock(Request::new(Box::pin(lines))).await?.into_inner().number)
}

/// Answers each of support's questions with `answer`, and returns the questions.
async fn chat(shop: &impl ShopApi, answer: &str) -> Result<Vec<String>, Status> {
    let (answers, outgoing) = mpsc::channel(1);
    let outgoing = Box::pin(ReceiverStream::new(outgoing));
    let mut incoming = shop.chat(Request::new(outgoing)).await?.into_inner();
    let mut questions = Vec::new();
    while let Some(question) = incoming.message().await? {
        questions.push(question.text);
        if answers.send(Note { text: answer.into() }).await.is_err() {
            break;
        }
    }
    Ok(questions)
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let ctrl = Controller::new();
    let shop = MockShopClient::new(&ctrl);

    let depot = Update { place: "depot".into() };
    shop.expect_track().script(Script::new().send(depot).fail(Status::unavailable("lost")));
    let place = last_known_place(&shop, "a").await.unwrap();
    assert_eq!(place.as_deref(), Some("depot"));
    println!("last seen: {place:?}");

    let [tea, no_jam] =
        [("tea", 3), ("jam", 0)].map(|(sku, count)| Line { sku: sku.into(), count });
    shop.expect_restock().with(messages([proto_eq(tea.clone())])).returns(Receipt { number: 7 });
    let number = restock(&shop, vec![tea, no_jam]).await.unwrap();
    assert_eq!(number, 7);
    println!("restocked, receipt {number}");

    let [question, answer] = ["your name?", "ada"].map(|text| Note { text: text.into() });
    shop.expect_chat().script(Script::new().send(question).expect(proto_eq(answer)));
    let questions = chat(&shop, "ada").await.unwrap();
    assert_eq!(questions, ["your name?"]);
    println!("support asked: {questions:?}");
}

#[test]
fn runs() {
    main();
}
