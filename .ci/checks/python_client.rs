//! The mock's side of python_client.py.

#[tokio::test]
async fn grpcio_drives_every_kind_of_rpc() {
    use protomock::{demo::*, *};

    let ctrl = Controller::new();
    let shop = MockShopClient::new(&ctrl);
    let note = |text: &str| Note { text: text.into() };
    shop.expect_place()
        .with(proto_text("id: 'a'"))
        .with_metadata_bin("x-key-bin", [0, 255])
        .reply_header("x-region", "eu")
        .reply_trailer("x-cost", "3")
        .returns(Receipt { number: 7 });
    shop.expect_place().fails(tonic::Status::not_found("größe\nunknown"));
    shop.expect_track().script(
        Script::new().send(Update { place: "depot".into() }).fail(tonic::Status::aborted("lost")),
    );
    shop.expect_restock()
        .with(messages([proto_text("sku: 'tea'"), proto_text("sku: 'jam'")]))
        .returns(Receipt { number: 2 });
    shop.expect_chat().script(
        Script::new()
            .send(note("who?"))
            .expect(proto_eq(note("ada")))
            .send(note("hi"))
            .expect_end(),
    );
    let listener = shop.serve().await.unwrap();

    let mut python = std::process::Command::new("python3");
    python.args(["client.py", &listener.local_addr().to_string()]);
    let status = tokio::task::spawn_blocking(move || python.status()).await.unwrap().unwrap();

    assert!(status.success());
}
