//! Whatever a message holds comes back from the file.

use fastrand::Rng;
use prost::Message;
use prost_types::Any;
use protomock_fixtures::equality::{Everything, Optionals, WellKnown};

use super::{File, all_echoed, echoed};
use crate::equality::{Case, cases, with_its_type};
use crate::prelude::*;
use crate::support::assert_contains;

/// Records an echo of each message, and returns the replayed replies.
async fn replayed<T: ProtoMessage + std::fmt::Debug>(messages: &[T]) -> Vec<T> {
    let file = File::new();
    all_echoed(&file, RecordingMode::Record, |own| own, messages).await;
    all_echoed(&file, RecordingMode::Replay, |own| own, messages).await
}

#[test]
fn the_oracles_messages_come_back_equal() {
    fn check<T: ProtoMessage + std::fmt::Debug>(case: &Case) {
        let type_name = &case.type_name;
        let of_the_type = cases().into_iter().filter(|other| other.type_name == *type_name);
        let messages: Vec<T> = of_the_type.flat_map(|case| case.messages()).collect();
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        for (reply, message) in runtime.block_on(replayed(&messages)).into_iter().zip(messages) {
            assert_proto_eq!(reply, message);
        }
    }
    let mut one_of_each_type = cases();
    one_of_each_type.sort_by(|a, b| a.type_name.cmp(&b.type_name));
    one_of_each_type.dedup_by(|a, b| a.type_name == b.type_name);

    for case in one_of_each_type.iter() {
        with_its_type!(check(case));
    }
}

fn drawn(rng: &mut Rng) -> Everything {
    let bytes = |rng: &mut Rng| Vec::from_iter((0..rng.u8(..6)).map(|_| rng.u8(..)));
    let special = [f64::NAN, -f64::NAN, f64::INFINITY, -0.0, 7.038531e-26, f64::from(f32::MAX)];
    let float = |rng: &mut Rng, any: f64| {
        if rng.bool() || any.is_nan() { rng.choice(special).unwrap() } else { any }
    };
    let double = f64::from_bits(rng.u64(..));
    let single = f32::from_bits(rng.u32(..));
    let optionals = Optionals {
        o_double: Some(float(rng, double)),
        o_float: Some(float(rng, single.into()) as f32),
        o_string: Some(
            [rng.char(..), rng.char(..'\u{a0}'), rng.char('\u{2000}'..'\u{2070}')].iter().collect(),
        ),
        o_bytes: Some(bytes(rng)),
        o_enum: Some(rng.i32(-3..5)),
        ..Optionals::default()
    };
    // Known and unknown types, odd URLs, and payloads that are damaged or have unknown fields.
    let url =
        ["a.b/equality.Optionals", "https://a-b/equality.Optionals", "a/no.Such", "/equality.Item"];
    let value = [
        optionals.encode_to_vec(),
        vec![[0xa0, 0x06, 1].into(), bytes(rng), vec![]].swap_remove(rng.usize(..3)),
    ]
    .concat();
    let any = Some(Any { type_url: rng.choice(url).unwrap().into(), value });
    Everything {
        optionals: Some(optionals),
        well_known: Some(WellKnown { any, ..WellKnown::default() }),
        ..Everything::default()
    }
}

#[tokio::test]
async fn nan_bytes_unknown_enums_and_any_come_back_to_the_byte() {
    let messages: Vec<Everything> = (0..400).map(|seed| drawn(&mut Rng::with_seed(seed))).collect();

    for (seed, (reply, message)) in replayed(&messages).await.iter().zip(&messages).enumerate() {
        assert!(
            reply.encode_to_vec() == message.encode_to_vec(),
            "seed {seed}: {reply:?}\n{message:?}"
        );
    }
}

#[tokio::test]
async fn a_payload_with_a_map_is_written_as_text_unless_it_has_unknown_fields() {
    use protomock_fixtures::equality::Item;
    let entry =
        |key: &str| Item { counts: [(key.into(), 1)].into(), ..Item::default() }.encode_to_vec();
    for (unknown, is_text) in [(vec![], true), (vec![0xa0, 0x06, 1], false)] {
        let file = File::new();
        let value = [entry("b"), entry("a"), unknown].concat();
        let any = Some(Any { type_url: "a.b/equality.Item".into(), value });

        echoed(&file, RecordingMode::Record, |own| own, WellKnown { any, ..WellKnown::default() })
            .await;

        assert_eq!(file.text().contains("[a.b/equality.Item]"), is_text, "{}", file.text());
    }
}

#[tokio::test]
async fn a_file_shows_floats_and_letters_as_people_write_them_and_escapes_what_is_unseen() {
    let file = File::new();
    let message = "o_float: 0.1 o_string: 'é\u{200b}'";

    echoed::<Optionals>(&file, RecordingMode::Record, |own| own, from_text(message)).await;

    assert_contains(&file.text(), "o_float: 0.1\n  o_string: \"é\\342\\200\\213\"");
}
