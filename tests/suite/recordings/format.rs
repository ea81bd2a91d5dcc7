//! Files as people save, edit and damage them.

use std::fs;
use std::time::{Duration, Instant};

use super::{File, SAMPLE, TWO_ORDERS, real_shop, replaying, visit};
use crate::prelude::*;
use crate::support::{assert_contains, order, poll_once, shop};

fn attach(content: impl AsRef<[u8]>) -> Result<(), String> {
    let (ctrl, _shop) = shop();
    let file = File::with(content);
    let outcome = Recording::new(&file.0).mode(RecordingMode::Replay).attach(&ctrl);
    assert!(
        ctrl.finish().is_ok() || outcome.is_ok(),
        "a file that was refused has set expectations"
    );
    outcome.map_err(|error| error.to_string().replace(file.0.to_str().unwrap(), "file"))
}

#[tokio::test]
async fn a_file_reads_the_same_however_it_was_saved() {
    let clean = fs::read_to_string(SAMPLE).unwrap();
    let utf16 =
        |text: &str, unit: fn(u16) -> [u8; 2]| Vec::from_iter(text.encode_utf16().flat_map(unit));
    let marked = format!("\u{feff}{clean}");
    let crlf = clean.replace('\n', "\r\n");
    let commented = format!("# Why.\n{}", clean.replace('\n', " # a } \"comment\"\n"));
    let variants = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&crlf, u16::to_le_bytes),
    ];
    let wanted = visit(&ShopClient::new(real_shop(7).await)).await;

    for content in variants
        .into_iter()
        .chain([marked, crlf, commented, clean.trim_end().into()].map(String::into_bytes))
    {
        let (_ctrl, shop) = replaying(&File::with(content).0);
        assert_eq!(visit(&shop).await, wanted);
    }
}

#[test]
fn damage_is_an_error_with_its_line() {
    for (from, to, part) in [
        ("recording 1", "recording 2", "file:1: it has version 2"),
        ("recording 1", "recording 0", "file:1: expected the version, 1"),
        ("{ id: 'b' }", "{ id: 'b' } request {}", "file:3: the client has nothing more to send"),
        (
            "2 } status OK",
            "2 } trailer x \"1\" open",
            "file:3: expected a message, metadata, `status`",
        ),
        (
            "2 } status OK",
            "2 } details \"AQ\" open",
            "file:3: expected a message, metadata, `status`",
        ),
        ("protomock", "other", "file:1: a recording begins"),
        ("{ id: 'b' }", "{\n\n name: 'b' }", "file:5: field 'name' not found"),
        ("{ number: 2 }", "{ number: 2 ", "file:3: expected ':'"),
        ("{ number: 3 }", "{ number: 3 ", "file:4: expected a message from `{` to `}`"),
        ("2 } status OK", "2 } status FINE", "file:3: expected a code such as"),
        ("2 } status OK", "2 } reply {} status OK", "file:3: this RPC has one reply"),
        ("2 } status OK", "2 } header x \"1\" status OK", "file:3: headers stand together"),
        (
            "2 } status OK",
            "2 }",
            "file:4: expected a message, metadata, `status` or `open`, got `call`",
        ),
        (
            "Place request { id: 'b' }",
            "Plaice",
            "file:3: shop.Shop/Plaice has no mock, and the nearest",
        ),
        ("request { id: 'b' }", "", "file:3: expected `request`"),
        ("\nend", "\nend\ncall", "file:6: nothing may follow `end`"),
    ] {
        assert_contains(&attach(TWO_ORDERS.replace(from, to)).unwrap_err(), part);
    }
    assert_contains(
        &attach(b"protomock recording 1\n# \xe9\nend").unwrap_err(),
        "file:2: this is not UTF-8",
    );
    let half_a_character = [b'p', 0, b'\n', 0, b'e'];
    assert_contains(&attach(half_a_character).unwrap_err(), "file:2: this is not UTF-8");
}

#[test]
fn a_file_that_is_cut_off_anywhere_is_rejected() {
    let whole = fs::read(SAMPLE).unwrap();

    for length in (0..whole.trim_ascii_end().len()).rev().step_by(3) {
        assert!(attach(&whole[..length]).unwrap_err().starts_with("file:"), "at {length}");
    }
}

#[test]
fn a_file_past_the_limit_is_rejected() {
    let (ctrl, _shop) = shop();
    let file = File::with("");
    fs::File::options().write(true).open(&file.0).unwrap().set_len(1 << 32).unwrap();

    let error = Recording::new(&file.0).mode(RecordingMode::Replay).attach(&ctrl).unwrap_err();

    assert_contains(&error.to_string(), "up to 64 MiB");
}

/// `PROTOMOCK_FUZZ_SECONDS=600` goes on for that long.
#[test]
fn mutated_files_are_read_or_rejected_with_a_line() {
    let seconds = std::env::var("PROTOMOCK_FUZZ_SECONDS").map_or(0, |text| text.parse().unwrap());
    let sample = fs::read(SAMPLE).unwrap();
    let end = Instant::now() + Duration::from_secs(seconds);
    let mut tried = 0;
    let mut read = 0;
    while tried < 300 || Instant::now() < end {
        let rng = &mut fastrand::Rng::with_seed(tried);
        let mut bytes = sample.clone();
        for _ in 0..rng.u8(1..4) {
            let [from, to] = [(); 2].map(|()| rng.usize(..bytes.len()));
            let span = |start: usize, length: usize| start..bytes.len().min(start + length);
            let gone = span(to, rng.usize(..8));
            let piece = span(from, rng.usize(..40));
            let piece = match rng.u8(..3) {
                0 => bytes[piece].to_vec(),
                1 => vec![*rng.choice(b"{}[]<>\"'\\#:-/\n\r\0").unwrap()],
                _ => rng.char(..).to_string().into_bytes(),
            };
            bytes.splice(gone, piece);
        }

        match attach(&bytes) {
            Ok(()) => read += 1,
            Err(error) => assert!(error.starts_with("file:"), "seed {tried}: {error}"),
        }
        tried += 1;
    }
    println!("{read} of {tried} files were read");
    assert!(read > 0 && read < tried);
}

#[test]
fn any_unicode_blank_separates_words_and_stays_inside_a_string() {
    for blank in ["\u{a0}", "\u{2003}", "\u{3000}", "\u{200b}"] {
        let text = "protomock recording 1 call shop.Shop/Place request { id: 'a b' } status NOT_FOUND \"c d\" end";
        let (_ctrl, shop) = replaying(&File::with(text.replace(' ', blank)).0);

        let status = poll_once(shop.place(Request::new(order(&format!("a{blank}b"))))).unwrap_err();

        assert_eq!((status.code(), status.message()), (Code::NotFound, &*format!("c{blank}d")));
    }
}

#[test]
fn quotes_in_comments_and_strings_do_not_hide_a_blank_and_a_brace_needs_none() {
    let text = "protomock recording 1 # it's\u{200b}here\ncall\u{200b}shop.Shop/Place request{ id: 'a\\'\u{a0}' }\u{200b}\
        status NOT_FOUND\"b\\\\\"\u{200b}end";
    let (_ctrl, shop) = replaying(&File::with(text).0);

    let status = poll_once(shop.place(Request::new(order("a'\u{a0}")))).unwrap_err();

    assert_eq!((status.code(), status.message()), (Code::NotFound, "b\\"));
}
