//! Each behaviour as a person would write it for a tonic server.

use std::future::pending;
use std::sync::{Arc, Mutex};

use protomock::demo::shop::shop_server::Shop;
use tokio::sync::{mpsc, oneshot};
use tokio::time::sleep;
use tokio_stream::wrappers::ReceiverStream;

use super::program::{Behaviour, Program, Step, WAIT};
use crate::prelude::*;
use crate::support::{ReplyStream, Seen, receipt, yield_times};

/// What one call's server does, and where it notes what it sees.
#[derive(Clone)]
pub struct Part {
    pub program: Program,
    pub seen: Seen,
    /// How many turns a task of the server lets pass before each step.
    pub lag: usize,
}

/// Plays the part that is set when a call comes.
#[derive(Clone, Default)]
pub struct RealServer(pub Arc<Mutex<Option<Part>>>);

pub fn rejection() -> Status {
    Status::aborted("no")
}

/// Notes the next request, or the end. False at the end.
async fn read<T>(requests: &mut Option<Streaming<T>>, seen: &Seen) -> Result<bool, Status> {
    let next = requests.as_mut().unwrap().message().await;
    let has_more = next.inspect_err(|status| seen.push(format!("{:?}", status.code())))?.is_some();
    seen.push(if has_more { "message" } else { "end" });
    Ok(has_more)
}

/// The body of a method with one reply.
pub async fn one_reply<T>(
    steps: Vec<Step>,
    mut requests: Option<Streaming<T>>,
    seen: Seen,
) -> Result<Response<Receipt>, Status> {
    for step in steps {
        match step {
            Step::Read if !read(&mut requests, &seen).await? => break,
            Step::Wait => sleep(WAIT).await,
            Step::Fail => return Err(rejection()),
            Step::Hang => pending().await,
            _ => {}
        }
    }
    Ok(Response::new(receipt(1)))
}

/// The steps in a task of their own, which stops waiting when the client has gone.
pub fn many_replies<T: Send + 'static, R: Default + Send + 'static>(
    steps: Vec<Step>,
    requests: Option<Streaming<T>>,
    seen: Seen,
    lag: usize,
) -> ReceiverStream<Result<R, Status>> {
    with_held_headers(steps, requests, seen, lag).1
}

/// Also reports when `SendHeaders` is reached, or that it never will be.
fn with_held_headers<T: Send + 'static, R: Default + Send + 'static>(
    steps: Vec<Step>,
    mut requests: Option<Streaming<T>>,
    seen: Seen,
    lag: usize,
) -> (oneshot::Receiver<()>, ReceiverStream<Result<R, Status>>) {
    let (sender, replies) = mpsc::channel(64);
    let (headers, headers_are_due) = oneshot::channel();
    let mut headers = Some(headers);
    let steps = steps.into_iter().flat_map(|step| match step {
        Step::SendTwo => vec![Step::Send; 2],
        Step::SendTwoSlowly => [Step::Wait, Step::Send].repeat(2),
        step => vec![step],
    });
    tokio::spawn(async move {
        let play = async {
            for step in steps {
                yield_times(lag).await;
                match step {
                    Step::Read => tokio::select! {
                        biased;
                        has_more = read(&mut requests, &seen) => if !has_more? { break },
                        () = sender.closed() => { seen.push("end"); break }
                    },
                    Step::ReadToEnd => {
                        while requests.as_mut().unwrap().message().await?.is_some() {}
                    }
                    Step::SendHeaders => drop(headers.take().unwrap().send(())),
                    Step::Send | Step::SendWith | Step::SendTwo | Step::SendTwoSlowly => {
                        drop(sender.send(Ok(R::default())).await)
                    }
                    Step::Wait => drop(tokio::time::timeout(WAIT, sender.closed()).await),
                    Step::Fail => return Err(rejection()),
                    Step::Hang => {
                        sender.closed().await;
                        seen.push("gone");
                    }
                }
            }
            yield_times(lag).await;
            Ok(())
        };
        if let Err(status) = play.await {
            let _ = sender.send(Err(status)).await;
        }
    });
    (headers_are_due, ReceiverStream::new(replies))
}

impl RealServer {
    fn part(&self) -> Part {
        let part = self.0.lock().unwrap().clone().unwrap();
        part.seen.push("call");
        part
    }
}

impl Part {
    /// Scripts and calls by hand begin after their delay, and all else is held back by it.
    fn after_delay(&self, steps: &[Step]) -> Vec<Step> {
        self.program.is_delayed.then_some(Step::Wait).iter().chain(steps).copied().collect()
    }

    /// Reads the first message ahead, if the program says so.
    async fn peeked<T: Send + 'static>(
        &self,
        requests: Request<Streaming<T>>,
    ) -> Result<Streaming<T>, Status> {
        let mut requests = requests.into_inner();
        if !self.program.peeks {
            return Ok(requests);
        }
        let first = requests.message().await?.ok_or_else(rejection)?;
        Ok(streaming_from(tokio_stream::iter([Ok(first)]).chain(requests)))
    }

    async fn hold<T>(&self, reply: T) -> T {
        if self.program.is_delayed {
            sleep(WAIT).await;
        }
        reply
    }

    async fn one<T: Send + 'static>(
        self,
        requests: Option<Streaming<T>>,
    ) -> Result<Response<Receipt>, Status> {
        let seen = self.seen.clone();
        let reply = match &self.program.server {
            Behaviour::Returns | Behaviour::Returning => {
                let mut count = 1;
                if let Some(requests) = requests {
                    count = requests.collect::<Result<Vec<_>, _>>().await?.len();
                }
                if matches!(self.program.server, Behaviour::Returning) {
                    seen.push(count);
                }
                Ok(Response::new(receipt(1)))
            }
            Behaviour::ReturnsEarly => Ok(Response::new(receipt(1))),
            Behaviour::Fails => Err(rejection()),
            Behaviour::Hangs => pending().await,
            Behaviour::Handler(steps) => one_reply(steps.clone(), requests, seen).await,
            Behaviour::Interactive(steps) | Behaviour::Script(steps) => {
                let mut end =
                    many_replies::<T, Receipt>(self.after_delay(steps), requests, seen, self.lag);
                return end.next().await.unwrap_or(Ok(receipt(1))).map(Response::new);
            }
        };
        self.hold(reply).await
    }

    async fn many<T: Send + 'static, R: Default + Send + 'static>(
        self,
        requests: Option<Streaming<T>>,
    ) -> Result<Response<ReplyStream<R>>, Status> {
        let seen = self.seen.clone();
        let replies = match &self.program.server {
            Behaviour::Returning if requests.is_some() => {
                many_replies([Step::Read, Step::Send].repeat(10), requests, seen, 0)
            }
            Behaviour::Returns | Behaviour::ReturnsEarly | Behaviour::Returning => {
                if matches!(self.program.server, Behaviour::Returning) {
                    seen.push(1);
                }
                let replies = tokio_stream::iter([Ok(R::default()), Ok(R::default())]);
                return self.hold(Ok(Response::new(Box::pin(replies) as _))).await;
            }
            Behaviour::Fails => return self.hold(Err(rejection())).await,
            Behaviour::Hangs => pending().await,
            Behaviour::Handler(steps) => many_replies(steps.clone(), requests, seen, self.lag),
            Behaviour::Script(steps) if steps.contains(&Step::SendHeaders) => {
                let (headers, replies) =
                    with_held_headers(self.after_delay(steps), requests, seen, self.lag);
                // A script that the client has cut short ends well, with trailers only.
                let _ = headers.await;
                return Ok(Response::new(Box::pin(replies)));
            }
            Behaviour::Script(steps) | Behaviour::Interactive(steps) => {
                many_replies(self.after_delay(steps), requests, seen, self.lag)
            }
        };
        self.hold(Ok(Response::new(Box::pin(replies) as _))).await
    }
}

#[tonic::async_trait]
impl Shop for RealServer {
    type TrackStream = ReplyStream<Update>;
    type ChatStream = ReplyStream<Note>;

    async fn place(&self, _: Request<Order>) -> Result<Response<Receipt>, Status> {
        self.part().one::<()>(None).await
    }

    async fn track(&self, _: Request<TrackRequest>) -> Result<Response<Self::TrackStream>, Status> {
        self.part().many::<(), _>(None).await
    }

    async fn restock(&self, lines: Request<Streaming<Line>>) -> Result<Response<Receipt>, Status> {
        let part = self.part();
        let lines = part.peeked(lines).await?;
        part.one(Some(lines)).await
    }

    async fn chat(
        &self,
        notes: Request<Streaming<Note>>,
    ) -> Result<Response<Self::ChatStream>, Status> {
        let part = self.part();
        let notes = part.peeked(notes).await?;
        part.many(Some(notes)).await
    }
}
