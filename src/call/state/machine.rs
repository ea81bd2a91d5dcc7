//! The state of one call. Everything else only reports events to it.
//!
//! ```text
//!          choose          send_headers
//! Opened ---------> Taken --------------> HeadersSent
//!    |                 |                       |
//!    +-----------------+-----------------------+-- end(cause) --> Ended(cause)
//!
//! and beside that, the upload:   Open -- end_upload --> Closed | BrokenOff
//! ```
//!
//! The first cause wins. What was sent before the end can still be read after it, on both sides.

use std::sync::Arc;

use tonic::codec::CompressionEncoding;
use tonic::metadata::MetadataMap;
use tonic::{Code, Status};

use super::queue::Queue;
use crate::call::fault::kinds::FaultKind;
use crate::call::message::payload::{Boxed, Payload, Shared};
use crate::engine::{NodeId, Role, Site};

/// How much a tonic server lets a client send before it is read.
pub(in crate::call) const SERVER_WINDOW: usize = 1 << 20;
/// How much a tonic client lets a server send before it is read.
pub(crate) const CLIENT_WINDOW: usize = 2 << 20;

enum Stage {
    Opened,
    Taken,
    HeadersSent,
    Ended(Cause),
}

pub(in crate::call) enum Cause {
    /// The server has ended the call well. Any trailers are held as a status with `Code::Ok`.
    Replied(Option<Status>),
    Failed(Status),
    /// A fault has ended the call, or its connection has gone.
    Broken(Status),
    /// The client dropped the call.
    ClientLeft,
    /// The client reset the call, and may still read this status.
    Cancelled(Status),
    Deadline,
    ControllerEnded(Status),
}

impl From<Result<(), Status>> for Cause {
    fn from(result: Result<(), Status>) -> Self {
        match result {
            Err(status) if FaultKind::of(&status).is_some() => Self::Broken(status),
            Err(status) if status.code() != Code::Ok => Self::Failed(status),
            result => Self::Replied(result.err()),
        }
    }
}

impl Cause {
    /// What the client gets after the last message. Returns `None` for a success with no trailers.
    pub fn status(&self) -> Option<Status> {
        match self {
            Self::Replied(trailers) => trailers.clone(),
            Self::Failed(status)
            | Self::Broken(status)
            | Self::Cancelled(status)
            | Self::ControllerEnded(status) => Some(status.clone()),
            Self::ClientLeft => Some(Status::cancelled("the client has dropped the call")),
            Self::Deadline => Some(Status::cancelled(tonic::TimeoutExpired(()).to_string())),
        }
    }

    pub fn code(&self) -> Code {
        match self {
            Self::Replied(_) => Code::Ok,
            Self::ClientLeft | Self::Deadline => Code::Cancelled,
            Self::Failed(status)
            | Self::Broken(status)
            | Self::Cancelled(status)
            | Self::ControllerEnded(status) => status.code(),
        }
    }

    pub fn is_the_servers(&self) -> bool {
        matches!(self, Self::Replied(_) | Self::Failed(_))
    }
}

pub(in crate::call) enum RequestState {
    Open,
    Closed,
    /// `Code::Cancelled` if the client gave up, which a tonic server shows as the end of the stream.
    BrokenOff(Status),
}

/// The headers of a response.
#[derive(Default)]
pub(crate) struct ResponseHead {
    pub metadata: MetadataMap,
    pub compression: Compression,
    /// The HTTP status, if a proxy answers.
    pub proxy: Option<http::StatusCode>,
}

/// How the replies of a call are compressed.
#[derive(Clone, Copy, Default)]
pub(crate) enum Compression {
    /// In the best way that the client accepts.
    #[default]
    Negotiated,
    /// Not at all, though the headers name that way.
    Disabled,
    /// As a relayed service has done it, whose headers say so.
    Relayed(Option<CompressionEncoding>),
}

/// The expectation, stub or delegate that took the call.
#[derive(Clone, Copy)]
pub(crate) struct Chosen {
    pub id: NodeId,
    pub site: Site,
    pub role: Role,
    /// Whether its answer runs code of the test's, which may never return.
    pub runs_closures: bool,
}

/// A check of the test's that has yet to run for a call.
#[derive(Clone, Default)]
pub(crate) enum PendingCheck {
    #[default]
    Nothing,
    /// A closure takes the upload when it has ended.
    WholeUpload,
    /// A closure reads each message from the inbox.
    EachMessage,
    /// A script has a step that expects something. The function describes it.
    Step(Arc<dyn Fn() -> Vec<String> + Send + Sync>),
}

/// Sees each request message as it arrives. An error ends the call.
pub(crate) type Tap = Arc<dyn Fn(&dyn Payload) -> Result<(), Status> + Send + Sync>;

#[derive(Clone, Copy, PartialEq)]
pub(in crate::call) enum Reader {
    Busy,
    Waiting,
    Gone,
}

pub(in crate::call) struct State {
    stage: Stage,
    pub chosen: Option<Chosen>,
    pub upload: RequestState,
    /// The requests that have arrived, and that the answer has not read.
    pub inbox: Queue<Shared>,
    pub reader: Reader,
    /// Whether requests that the answer does not read fill the inbox, as on a real server.
    pub has_back_pressure: bool,
    pub tap: Option<Tap>,
    pub pending_check: PendingCheck,
    /// The response's headers, until the client reads them.
    pub head: Option<ResponseHead>,
    pub replies: Queue<Boxed>,
}

impl State {
    pub fn new(has_upload: bool, reply_window: usize) -> Self {
        Self {
            stage: Stage::Opened,
            chosen: None,
            upload: if has_upload { RequestState::Open } else { RequestState::Closed },
            inbox: Queue::new(SERVER_WINDOW),
            reader: if has_upload { Reader::Busy } else { Reader::Gone },
            has_back_pressure: false,
            tap: None,
            pending_check: PendingCheck::Nothing,
            head: None,
            replies: Queue::new(reply_window),
        }
    }

    pub fn choose(&mut self, chosen: Chosen) {
        self.chosen = Some(chosen);
        if matches!(self.stage, Stage::Opened) {
            self.stage = Stage::Taken;
        }
    }

    pub fn send_headers(&mut self, head: ResponseHead) {
        if self.awaits_headers() {
            self.stage = Stage::HeadersSent;
            self.head = Some(head);
        }
    }

    /// Returns false if the call has ended.
    pub fn send(&mut self, reply: Boxed, size: usize) -> bool {
        let is_open = self.cause().is_none();
        if is_open {
            self.replies.push(reply, size);
        }
        is_open
    }

    pub fn end_upload(&mut self, end: RequestState) {
        if self.is_uploading() {
            self.upload = match (end, self.cause()) {
                // A cut explains the stream's own error better than that does.
                (RequestState::BrokenOff(_), Some(Cause::Broken(cut))) => {
                    RequestState::BrokenOff(cut.clone())
                }
                (end, _) => end,
            };
        }
    }

    /// Ends the call. Returns false if it had ended already.
    pub fn end(&mut self, cause: Cause) -> bool {
        // No message can reach a client before its headers.
        if self.awaits_headers() || matches!(cause, Cause::ClientLeft) {
            self.replies.clear();
        }
        let is_first = self.cause().is_none();
        if is_first {
            self.stage = Stage::Ended(cause);
        }
        is_first
    }

    pub fn awaits_headers(&self) -> bool {
        matches!(self.stage, Stage::Opened | Stage::Taken)
    }

    pub fn is_uploading(&self) -> bool {
        matches!(self.upload, RequestState::Open)
    }

    pub fn cause(&self) -> Option<&Cause> {
        match &self.stage {
            Stage::Ended(cause) => Some(cause),
            _ => None,
        }
    }
}
