//! Reads recorded calls from text.

use std::collections::HashMap;

use http::{HeaderName, HeaderValue};
use prost::bytes::Bytes;
use protomock_match::__private::{inside_braces, parse_text};
use tonic::metadata::MetadataMap;
use tonic::{Code, Status};

use super::recorded_call::{CODES, Event, RecordedCall, VERSION};
use super::rpcs::{Rpc, Side};
use crate::call::metadata;
use crate::text::{nearest, one_line};

const CUT_OFF: &str = "the file is cut off here; restore it, or record it again";

/// A line of the file, and what is wrong there.
pub(super) type Damage = (u32, String);

pub(super) fn read(text: &str, rpcs: &[Rpc]) -> Result<Vec<RecordedCall>, Damage> {
    let text = with_plain_blanks(text);
    let mut reader = Reader { rest: &text, line: 1 };
    reader.file(rpcs).map_err(|cause| (reader.line, cause))
}

/// Turns each Unicode blank outside a string into a space. Editors and web pages put them in unseen.
fn with_plain_blanks(text: &str) -> String {
    // The character that ends the present string or comment.
    let mut closer = None;
    let mut is_escaped = false;
    let plain = |c: char| {
        let is_outside = closer.is_none();
        closer = match (closer, c) {
            (_, '\n') => None,
            (None, '"' | '\'') => Some(c),
            (None, '#') => Some('\n'),
            (Some(quote), _) if quote == c && !is_escaped => None,
            _ => closer,
        };
        is_escaped = c == '\\' && !is_escaped;
        let is_blank = c.is_whitespace() || ['\u{200b}', '\u{2060}', '\u{feff}'].contains(&c);
        if is_outside && is_blank && c != '\n' { ' ' } else { c }
    };
    text.chars().map(plain).collect()
}

struct Reader<'t> {
    rest: &'t str,
    line: u32,
}

/// How far a call has come.
#[derive(Default)]
struct Progress {
    requests: usize,
    replies: usize,
    is_closed: bool,
    has_headers: bool,
    trailers: MetadataMap,
    details: Vec<u8>,
}

impl<'t> Reader<'t> {
    fn file(&mut self, rpcs: &[Rpc]) -> Result<Vec<RecordedCall>, String> {
        if self.word() != "protomock" || self.word() != "recording" {
            return Err(format!(
                "a recording begins `protomock recording {VERSION}`; record it again"
            ));
        }
        match self.word().parse::<u32>() {
            Ok(VERSION) => {}
            Ok(newer) if newer > VERSION => {
                return Err(format!(
                    "it has version {newer}, and this protomock reads {VERSION}; upgrade that"
                ));
            }
            _ => return Err(format!("expected the version, {VERSION}")),
        }
        let places: HashMap<String, usize> =
            rpcs.iter().map(|rpc| rpc.target.rpc.to_string()).zip(0..).collect();
        let mut calls = Vec::new();
        loop {
            match self.word() {
                "call" => {
                    let name = self.word().trim_start_matches('/');
                    let place = *places.get(name).ok_or_else(|| no_mock(name, rpcs))?;
                    calls.push(self.call(place, &rpcs[place])?);
                }
                "end" if self.is_at_the_end() => return Ok(calls),
                "end" => return Err("nothing may follow `end`; move this before it".to_owned()),
                other => return Err(self.unexpected(other, "`call` or `end`")),
            }
        }
    }

    fn call(&mut self, place: usize, rpc: &Rpc) -> Result<RecordedCall, String> {
        let mut call = RecordedCall { rpc: place, line: self.line, ..RecordedCall::default() };
        let method = rpc.target.method;
        let mut so_far = Progress::default();
        loop {
            let word = self.word();
            let line = self.line;
            let event = match word {
                _ if !method.streams_requests && so_far.requests == 0 && word != "request" => {
                    return Err(self.unexpected(word, "`request`"));
                }
                "request" | "close" if so_far.is_closed => {
                    return Err(
                        "the client has nothing more to send in this call; remove this".into()
                    );
                }
                "request" => {
                    (so_far.requests, so_far.is_closed) =
                        (so_far.requests + 1, !method.streams_requests);
                    Event::Request(self.message(&rpc.request)?)
                }
                "close" => {
                    so_far.is_closed = true;
                    Event::Close
                }
                "header" | "headers" => {
                    if !std::mem::replace(&mut so_far.has_headers, true) {
                        call.events.push((line, Event::Headers(MetadataMap::new())));
                    }
                    let Some((_, Event::Headers(headers))) = call.events.last_mut() else {
                        return Err(
                            "headers stand together, before the first reply; move this".into()
                        );
                    };
                    if word == "header" {
                        self.entry(headers)?;
                    }
                    continue;
                }
                "reply" if !method.streams_replies && so_far.replies > 0 => {
                    return Err("this RPC has one reply; remove one".to_owned());
                }
                "reply" => {
                    if !std::mem::replace(&mut so_far.has_headers, true) {
                        call.events.push((line, Event::Headers(MetadataMap::new())));
                    }
                    so_far.replies += 1;
                    Event::Reply(self.message(&rpc.reply)?)
                }
                "trailer" => {
                    self.entry(&mut so_far.trailers)?;
                    continue;
                }
                "details" => {
                    so_far.details = self.base64()?;
                    continue;
                }
                "status" => {
                    return Ok(RecordedCall { end: Some((line, self.status(so_far)?)), ..call });
                }
                "open" if so_far.trailers.is_empty() && so_far.details.is_empty() => {
                    return Ok(call);
                }
                other => {
                    return Err(self.unexpected(other, "a message, metadata, `status` or `open`"));
                }
            };
            call.events.push((line, event));
        }
    }

    fn status(&mut self, so_far: Progress) -> Result<Status, String> {
        let name = self.word();
        let code = CODES.iter().position(|code| *code == name);
        let guess =
            || format!("a code such as `{}`", nearest(&one_line(name), CODES).unwrap_or("OK"));
        let code = Code::from_i32(code.ok_or_else(|| self.unexpected(name, &guess()))? as i32);
        let has_message = self.rest.trim_start_matches(' ').starts_with('"');
        let message = if has_message { self.quoted()? } else { String::new() };
        Ok(Status::with_details_and_metadata(code, message, so_far.details.into(), so_far.trailers))
    }

    fn message(&mut self, side: &Side) -> Result<Bytes, String> {
        self.skip_blanks();
        let inside = inside_braces(self.rest).ok_or(
            "expected a message from `{` to `}`; close its braces, or restore a file that is cut off",
        )?;
        match parse_text(&side.descriptor, inside) {
            Ok(parsed) => {
                self.advance(inside.len() + 2);
                Ok(parsed.encoded)
            }
            Err(error) => {
                self.line += error.line as u32 - 1;
                Err(format!("{} (correct that, or record it again)", error.cause))
            }
        }
    }

    fn entry(&mut self, metadata: &mut MetadataMap) -> Result<(), String> {
        let word = self.word();
        let key =
            HeaderName::try_from(word).map_err(|_| self.unexpected(word, "a metadata key"))?;
        let (key, value) = metadata::for_reply((key, self.value()?))?;
        metadata.as_mut().append(key, value);
        Ok(())
    }

    fn value(&mut self) -> Result<HeaderValue, String> {
        let bytes: Option<Vec<u8>> = self.quoted()?.chars().map(|c| c.try_into().ok()).collect();
        let value = bytes.and_then(|bytes| HeaderValue::try_from(bytes).ok());
        value.ok_or_else(|| "metadata cannot hold this value; use printable ASCII".to_owned())
    }

    fn base64(&mut self) -> Result<Vec<u8>, String> {
        metadata::from_base64(self.value()?.as_bytes()).ok_or_else(|| "expected base64".to_owned())
    }

    fn quoted(&mut self) -> Result<String, String> {
        self.skip_blanks();
        let mut strings = serde_json::Deserializer::from_str(self.rest).into_iter::<String>();
        let text = strings.next().and_then(Result::ok).ok_or("expected a string as in JSON")?;
        self.advance(strings.byte_offset());
        Ok(text)
    }

    /// Empty at the end, and before a brace or a quote.
    fn word(&mut self) -> &'t str {
        self.skip_blanks();
        let ends_word = |c: char| c.is_whitespace() || c == '{' || c == '"';
        self.advance(self.rest.find(ends_word).unwrap_or(self.rest.len()))
    }

    fn is_at_the_end(&mut self) -> bool {
        self.skip_blanks();
        self.rest.is_empty()
    }

    fn skip_blanks(&mut self) {
        loop {
            self.advance(self.rest.len() - self.rest.trim_start().len());
            if !self.rest.starts_with('#') {
                return;
            }
            self.advance(self.rest.find('\n').unwrap_or(self.rest.len()));
        }
    }

    fn advance(&mut self, length: usize) -> &'t str {
        let (passed, rest) = self.rest.split_at(length);
        self.line += passed.matches('\n').count() as u32;
        self.rest = rest;
        passed
    }

    fn unexpected(&self, word: &str, wanted: &str) -> String {
        if self.rest.is_empty() {
            CUT_OFF.to_owned()
        } else {
            format!("expected {wanted}, got `{}`", one_line(word))
        }
    }
}

fn no_mock(name: &str, rpcs: &[Rpc]) -> String {
    let name = one_line(name);
    let known =
        nearest(&name, rpcs.iter().map(|rpc| rpc.target.rpc.to_string())).unwrap_or_default();
    format!("{name} has no mock, and the nearest that has is {known}; make it before `attach`")
}
