//! Sets a recorded call as an expectation.

use std::sync::Arc;

use prost::bytes::Bytes;
use tonic::{Code, Status};

use super::expected::{Request, Upload};
use super::rpcs::Rpc;
use super::take::{Event, Take};
use crate::call::{Boxed, Payload, Types, wrong_type};
use crate::engine::{Role, Site};
use crate::expect::{Draft, FirstCheck};
use crate::reply::{Canned, Responder, Step, Steps};

/// An expectation of the call, as yet with no reply.
pub(super) fn draft(take: &Take, rpc: &Rpc, file: &'static str) -> Draft {
    let mut draft =
        Draft::at(Site { file, line: take.line }, rpc.target.clone(), Role::Expectation);
    draft.gives_way = true;
    let behaviour = &mut draft.behaviour;
    let mut requests = take.requests().map(|(_, request)| rpc.request.expecting(request));
    if !rpc.target.method.streams_requests {
        behaviour.message_checks.extend(requests.map(|only| Box::new(Request(only)) as _));
    } else if is_chosen_whole(take, rpc) {
        behaviour.message_checks.push(Box::new(Upload(requests.collect())));
    } else if let Some((_, Event::Request(_))) = take.events.first() {
        // Otherwise the client may wait for the headers before it sends anything.
        behaviour
            .first_checks
            .extend(requests.next().map(|own| Box::new(FirstCheck(Box::new(own))) as _));
    }
    draft
}

/// Whether all requests come before anything that the client could see.
fn is_chosen_whole(take: &Take, rpc: &Rpc) -> bool {
    let method = rpc.target.method;
    !method.streams_requests
        || (!method.streams_replies && take.is_closed())
        || matches!(take.events.first(), Some((_, Event::Close)))
}

/// The server's part in a call, ready to be set.
pub(super) struct Part<'t> {
    take: &'t Take,
    steps: Steps,
}

impl<'t> Part<'t> {
    /// Fails with a line and a cause.
    pub fn new(take: &'t Take, rpc: &Rpc, file: &'static str) -> Result<Self, (u32, String)> {
        let mut steps = Steps::default();
        let mut add = |line: u32, step| {
            steps.push(Site { file, line }, step).map_err(|e| (line, e.to_owned()))
        };
        let mut is_reading = !is_chosen_whole(take, rpc);
        for (index, (line, event)) in take.events.iter().enumerate() {
            // A client that closes as it leaves may do so after the test has ended.
            let is_parting = take.end.is_none() && index + 1 == take.events.len();
            match event {
                Event::Request(request) if is_reading => {
                    add(*line, Step::Expect(Arc::new(rpc.request.expecting(request))))?;
                }
                Event::Close if is_reading && !is_parting => {
                    add(*line, Step::ExpectEnd)?;
                    is_reading = false;
                }
                Event::Request(_) | Event::Close => {}
                Event::Headers(_) => add(*line, Step::SendHeaders)?,
                Event::Reply(reply) => {
                    let reply = Stored::new(reply, rpc.types).map_err(|cause| (*line, cause))?;
                    add(*line, Step::Send(Arc::new(reply)))?;
                }
            }
        }
        match &take.end {
            Some((_, status)) if status.code() == Code::Ok => {}
            Some((line, status)) => {
                let details = Bytes::copy_from_slice(status.details());
                add(
                    *line,
                    Step::Fail(Status::with_details(status.code(), status.message(), details)),
                )?;
            }
            None => {
                is_reading.then(|| add(take.line, Step::ExpectNoMore)).transpose()?;
                add(take.line, Step::Hang)?;
            }
        }
        steps.holds_headers = true;
        Ok(Self { take, steps })
    }

    pub fn activate(self, mut draft: Draft) {
        let framing = &mut draft.behaviour.framing;
        for (_, event) in &self.take.events {
            if let Event::Headers(headers) = event {
                framing.headers = headers.clone();
            }
        }
        framing.trailers =
            self.take.end.as_ref().map(|(_, end)| end.metadata().clone()).unwrap_or_default();
        draft.activate(Responder::Script(self.steps));
    }
}

struct Stored(Bytes, Types);

impl Stored {
    fn new(encoded: &Bytes, types: Types) -> Result<Self, String> {
        match (types.decode_reply)(encoded.clone()) {
            Ok(_) => Ok(Self(encoded.clone(), types)),
            Err(cause) => Err(format!("the reply's Rust type does not fit its schema: {cause}")),
        }
    }
}

impl Canned for Stored {
    fn copy(&self) -> Boxed {
        (self.1.decode_reply)(self.0.clone()).unwrap_or_else(|_| wrong_type())
    }

    fn shared(self: Arc<Self>) -> Arc<dyn Payload> {
        self.copy().into()
    }
}
