//! The client that a case describes, with or without a flaw.

use tokio::sync::mpsc::Sender;
use tonic::transport::{Channel, Endpoint};

use super::case::{Case, Flaw, Link, Rpc};
use crate::prelude::*;
use crate::support::{line, note, open_requests, requests, with_keep_alive};
use crate::sweep::support::{SECOND, place_order, with_timeout};

#[derive(Clone)]
pub struct Client {
    case: Case,
    flaw: Option<Flaw>,
    /// Each has its server, and the endpoint that leads there.
    nodes: Vec<(MockServer, Endpoint)>,
    node: usize,
    shop: ShopClient<Channel>,
    seen: Vec<String>,
    has_opened: bool,
}

impl Client {
    pub async fn new(ctrl: &Controller, case: Case, flaw: Option<Flaw>) -> std::io::Result<Self> {
        let mut nodes = Vec::new();
        for _ in 0..if matches!(case.link, Link::InMemory | Link::Url) { 1 } else { 2 } {
            let server = MockServer::new(ctrl.transport());
            let (server, url) = match case.link {
                Link::InMemory => (server, "http://shop".to_owned()),
                Link::Replicas => (server.as_replica(), "http://shop".to_owned()),
                Link::Url | Link::Balanced => (server.clone(), server.listen()?),
            };
            let mut endpoint = Endpoint::from_shared(url).unwrap();
            if case.has_keep_alive && flaw != Some(Flaw::KeepsADeadConnection) {
                // A hang takes a day, and so would have many pings.
                endpoint = with_keep_alive(endpoint)
                    .http2_keep_alive_interval(case.pause.max(10 * SECOND));
            }
            nodes.push((server, endpoint));
        }
        let shop = match flaw {
            Some(Flaw::NeedsItsServerToStart) => {
                ShopClient::new(nodes[0].1.connect().await.unwrap())
            }
            _ => connect(case, &nodes, 0),
        };
        Ok(Self { case, flaw, nodes, node: 0, shop, seen: Vec::new(), has_opened: false })
    }

    fn has(&self, flaw: Flaw) -> bool {
        self.flaw == Some(flaw)
    }

    pub async fn work(mut self, caller: usize) -> Result<(), Status> {
        self.retrying(Some(caller)).await?;
        if self.case.rpc == Rpc::Track && self.seen != ["0", "1", "2"] {
            return Err(Status::data_loss("the updates are wrong"));
        }
        if self.case.rpc == Rpc::Chat { self.retrying(None).await } else { Ok(()) }
    }

    /// With no `caller`, it makes the chat that has nothing to do with the others.
    async fn retrying(&mut self, caller: Option<usize>) -> Result<(), Status> {
        let mut rng = fastrand::Rng::with_seed(caller.unwrap_or_default() as u64);
        for attempt in 1.. {
            let key = if self.has(Flaw::MakesANewKey) { attempt } else { 0 };
            let has_timeout = self.case.rpc != Rpc::Watch && !self.has(Flaw::HasNoTimeout);
            let call = self.attempt(caller.map(|caller| format!("{caller}-{key}")));
            let Err(status) = (if has_timeout { with_timeout(call).await } else { call.await })
            else {
                break;
            };
            self.misbehave().await;
            let is_final = match status.code() {
                Code::Internal => self.has(Flaw::GivesUpOnInternal),
                Code::Unauthenticated => self.has(Flaw::NeverLogsInAgain),
                Code::FailedPrecondition => !self.has(Flaw::RetriesWhatCanNeverSucceed),
                code => code == Code::NotFound,
            };
            if is_final || attempt == self.case.attempts {
                return Err(status);
            }
            let fails_over = self.case.link == Link::Replicas && !self.has(Flaw::NeverFailsOver);
            if fails_over {
                self.node = 1 - self.node;
            }
            if fails_over || !self.case.has_keep_alive {
                self.shop = connect(self.case, &self.nodes, self.node);
            }
            let has_no_pause = (self.has(Flaw::HasNoPauseOnceOpen) && self.has_opened)
                || (self.has(Flaw::HasNoPauseAfterInternal) && status.code() == Code::Internal);
            if self.has(Flaw::PausesAMillisecond) {
                tokio::time::sleep(SECOND / 1000).await;
            } else if !has_no_pause {
                let jitter = if self.case.has_jitter { rng.f64() / 2.0 } else { 0.0 };
                tokio::time::sleep(self.case.pause.mul_f64(1.0 + jitter)).await;
            }
        }
        Ok(())
    }

    async fn misbehave(&self) {
        match self.flaw {
            Some(Flaw::PanicsInATask) => drop(tokio::spawn(async { panic!() }).await),
            Some(Flaw::PanicsInABlockingTask) => {
                drop(tokio::task::spawn_blocking(|| panic!()).await)
            }
            Some(Flaw::CallsWhatTheDelegateLacks) => {
                let _ = with_timeout(ShopApi::restock(&self.shop, requests([]))).await;
            }
            _ => {}
        }
    }

    async fn attempt(&mut self, key: Option<String>) -> Result<(), Status> {
        self.has_opened = false;
        let Some(key) = key else {
            let replies = ShopApi::chat(&self.shop, requests([note("jam")])).await?;
            return replies.into_inner().trailers().await.map(drop);
        };
        let session = if self.case.has_session { Some(self.open("session").await?) } else { None };
        match self.case.rpc {
            Rpc::Place => drop(place_order(&self.shop, &key).await?),
            Rpc::Track | Rpc::Watch => self.follow().await?,
            Rpc::Restock => {
                drop(ShopApi::restock(&self.shop, requests([line("a", 1), line("b", 2)])).await?)
            }
            Rpc::Chat => {
                let confirmation = confirm(self.open("tea").await?).await;
                confirmation.or_else(|lost| {
                    if self.has(Flaw::TrustsItsLastMessage) { Ok(()) } else { Err(lost) }
                })?;
            }
        }
        match session {
            Some(session) => confirm(session).await,
            None => Ok(()),
        }
    }

    async fn open(&self, topic: &str) -> Result<(Sender<Note>, Streaming<Note>), Status> {
        let (notes, request) = open_requests();
        notes.send(note(topic)).await.unwrap();
        let mut replies = ShopApi::chat(&self.shop, request).await?.into_inner();
        replies.message().await?;
        Ok((notes, replies))
    }

    async fn follow(&mut self) -> Result<(), Status> {
        let resumes = self.case.resumes && self.case.rpc == Rpc::Track;
        if !resumes && !self.has(Flaw::KeepsWhatItHasSeen) {
            self.seen.clear();
        }
        let id = "x".repeat(if resumes { self.seen.len() } else { 0 });
        let mut updates =
            ShopApi::track(&self.shop, Request::new(TrackRequest { id })).await?.into_inner();
        self.has_opened = true;
        while let Some(update) = updates.message().await? {
            if update.place == "done" {
                return self.keep_watching(updates).await;
            }
            self.seen.push(update.place);
        }
        match self.case.rpc {
            Rpc::Watch if self.has(Flaw::TakesOkForTheEnd) => {
                Err(Status::not_found("it has ended"))
            }
            Rpc::Watch => Err(Status::unavailable("it has ended")),
            _ => Ok(()),
        }
    }

    /// Stays with a watch for a while after its last reply.
    async fn keep_watching(&self, mut updates: Streaming<Update>) -> Result<(), Status> {
        match tokio::time::timeout(SECOND, updates.message()).await {
            Err(_still_open) => Ok(()),
            Ok(_) if self.has(Flaw::NeverWatchesAgain) => Err(Status::not_found("it has ended")),
            Ok(_) => Err(Status::unavailable("it has ended")),
        }
    }
}

fn connect(case: Case, nodes: &[(MockServer, Endpoint)], node: usize) -> ShopClient<Channel> {
    let (server, endpoint) = &nodes[node];
    ShopClient::new(match case.link {
        Link::InMemory | Link::Replicas => server.channel_with(endpoint.clone()),
        Link::Url => endpoint.connect_lazy(),
        Link::Balanced => Channel::balance_list(nodes.iter().map(|(_, own)| own.clone())),
    })
}

async fn confirm((notes, mut replies): (Sender<Note>, Streaming<Note>)) -> Result<(), Status> {
    let _ = notes.send(note("confirm")).await;
    replies.trailers().await.map(drop)
}
