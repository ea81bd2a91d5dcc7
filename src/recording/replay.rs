//! Sets each recorded call as an expectation, with a script that plays the server's part.

use std::sync::Arc;

use prost::bytes::Bytes;
use tonic::{Code, Status};

use super::expected::{Expected, draft, is_chosen_whole};
use super::read::Damage;
use super::recorded_call::Event;
use super::session::Session;
use crate::call::{Boxed, Codec, Payload, Received, Types, WireMessage, wrong_type};
use crate::engine::{Count, Failure};
use crate::reply::{Canned, Responder, Step, Steps};

/// After an error nothing is set.
pub(super) fn replay(session: &Arc<Session>) -> Result<(), Damage> {
    session.ties.tie_the_servers_values_to_themselves();
    for (index, steps) in scripts(session)?.into_iter().enumerate() {
        let call = &session.calls[index];
        let group = session.groups[index];
        // A poll must come once, and its last answer is repeated.
        let max = if session.rpc(index).is_polled && index == group.last { usize::MAX } else { 1 };
        let mut draft =
            draft(session, index, Count { min: usize::from(index == group.first), max });
        let behaviour = &mut draft.behaviour;
        if session.rpcs.varying.is_some() && is_chosen_whole(session, index) {
            let session = session.clone();
            behaviour
                .inspectors
                .push(Box::new(move |received| tie_requests(&session, index, received)));
        }
        for (_, event) in &call.events {
            if let Event::Headers(headers) = event {
                behaviour.options.headers = headers.clone();
            }
        }
        behaviour.options.trailers =
            call.end.as_ref().map(|(_, end)| end.metadata().clone()).unwrap_or_default();
        draft.activate(Responder::Script(steps));
    }
    Ok(())
}

/// Matching ties nothing, since the call may yet go to another expectation. So the requests of one call
/// may still contradict each other, or those of a call on another thread.
fn tie_requests(session: &Arc<Session>, index: usize, received: &Received) {
    received.look(|messages| {
        for ((line, request), live) in session.calls[index].requests().zip(messages) {
            let lines = Expected::request(session, index, request).tie_values(*live);
            if !lines.is_empty() {
                let target = &session.rpc(index).target;
                target.fail(Failure::Drifted { rpc: target.rpc, site: session.site(line), lines });
            }
        }
    });
}

/// The server's part in each call.
pub(super) fn scripts(session: &Arc<Session>) -> Result<Vec<Steps>, Damage> {
    (0..session.calls.len()).map(|index| script(session, index)).collect()
}

fn script(session: &Arc<Session>, index: usize) -> Result<Steps, Damage> {
    let call = &session.calls[index];
    let mut steps = Steps::default();
    let mut add = |line: u32, step| {
        steps.push(session.site(line), step).map_err(|cause| (line, cause.to_owned()))
    };
    let mut is_reading = !is_chosen_whole(session, index);
    for (place, (line, event)) in call.events.iter().enumerate() {
        // A client that closes as it leaves may do so after the test has ended.
        let is_parting = call.end.is_none() && place + 1 == call.events.len();
        match event {
            Event::Request(request) if is_reading => {
                add(*line, Step::Expect(Arc::new(Expected::request(session, index, request))))?;
            }
            Event::Close if is_reading && !is_parting => {
                add(*line, Step::ExpectEnd)?;
                is_reading = false;
            }
            Event::Request(_) | Event::Close => {}
            Event::Headers(_) => add(*line, Step::SendHeaders)?,
            Event::Reply(reply) => {
                add(*line, sending(session, index, reply).map_err(|cause| (*line, cause))?)?
            }
        }
    }
    match &call.end {
        Some((_, status))
            if status.code() == Code::Ok
                && status.message().is_empty()
                && status.details().is_empty() => {}
        Some((line, status)) => {
            let details = Bytes::copy_from_slice(status.details());
            add(*line, Step::Fail(Status::with_details(status.code(), status.message(), details)))?;
        }
        None => {
            is_reading.then(|| add(call.line, Step::ExpectNoMore)).transpose()?;
            add(call.line, Step::Hang)?;
        }
    }
    steps.holds_headers = true;
    Ok(steps)
}

/// A reply that holds a value of the client's waits until the client has sent that.
fn sending(session: &Arc<Session>, index: usize, reply: &Bytes) -> Result<Step, String> {
    let stored = Arc::new(Stored::new(session, index, reply.clone())?);
    let values = session.rpcs.varying_in(&session.rpc(index).reply, &|| reply.clone());
    if values.iter().all(|(_, value)| session.ties.origins[value].is_the_servers) {
        return Ok(Step::Send(stored));
    }
    let session = session.clone();
    let values = Arc::new(values);
    Ok(Step::SendWhenReady(Arc::new(move || {
        let session = session.clone();
        let values = values.clone();
        let stored = stored.clone();
        Box::pin(async move {
            session.ties.wait_until_tied(&values).await;
            let rpc = session.rpc(index);
            let varying = session.rpcs.varying.clone().unwrap_or_default();
            let present =
                varying.replaced(&rpc.reply.descriptor, stored.encoded.clone(), &|value| {
                    session.ties.present(value)
                });
            match present.and_then(|encoded| Stored::new(&session, index, encoded)) {
                Ok(present) => Arc::new(present) as Arc<dyn Canned>,
                Err(cause) => {
                    rpc.target.unserved(cause);
                    stored
                }
            }
        })
    })))
}

struct Stored {
    encoded: Bytes,
    types: Types,
    /// Whether the bytes can go on the wire as they are, with the fields that the Rust type lacks.
    is_plain_protobuf: bool,
}

impl Stored {
    fn new(session: &Session, index: usize, encoded: Bytes) -> Result<Self, String> {
        let rpc = session.rpc(index);
        let is_plain_protobuf = matches!(rpc.target.method.codec, Codec::Prost(_));
        match (rpc.types.decode_reply)(encoded.clone()) {
            Ok(_) => Ok(Self { encoded, types: rpc.types, is_plain_protobuf }),
            Err(cause) => Err(format!("the reply's Rust type does not fit its schema: {cause}")),
        }
    }

    fn decoded(&self) -> Boxed {
        (self.types.decode_reply)(self.encoded.clone()).unwrap_or_else(|_| wrong_type())
    }
}

impl Canned for Stored {
    fn copy(&self) -> Boxed {
        if self.is_plain_protobuf {
            Box::new(WireMessage { bytes: self.encoded.clone(), decoded: None })
        } else {
            self.decoded()
        }
    }

    fn shared(self: Arc<Self>) -> Arc<dyn Payload> {
        self.decoded().into()
    }
}
