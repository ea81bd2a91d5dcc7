//! The client that a case describes, with or without a flaw.

use tokio::sync::mpsc::Sender;

use super::*;

#[derive(Clone)]
pub struct Client {
    case: Case,
    flaw: Option<Flaw>,
    server: MockServer,
    endpoint: Endpoint,
    shop: ShopClient<Channel>,
    seen: Vec<String>,
    has_opened: bool,
}

impl Client {
    pub fn new(ctrl: &Controller, case: Case, flaw: Option<Flaw>) -> std::io::Result<Self> {
        let server = MockServer::new(ctrl.transport());
        let url = if case.is_by_url { server.listen()? } else { "http://shop".into() };
        let mut endpoint = Endpoint::from_shared(url).unwrap();
        if case.has_keep_alive && flaw != Some(Flaw::KeepsADeadConnection) {
            endpoint = pinging(endpoint);
        }
        let shop = connect(case, &server, &endpoint);
        Ok(Self { case, flaw, server, endpoint, shop, seen: Vec::new(), has_opened: false })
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
        for attempt in 1.. {
            let key = if self.has(Flaw::MakesANewKey) { attempt } else { 0 };
            let has_timeout = self.case.rpc != Rpc::Watch && !self.has(Flaw::HasNoTimeout);
            let call = self.attempt(caller.map(|caller| format!("{caller}-{key}")));
            let Err(status) = (if has_timeout { timed(call).await } else { call.await }) else {
                break;
            };
            self.misbehave().await;
            let is_final = match status.code() {
                Code::Internal => self.has(Flaw::GivesUpOnInternal),
                Code::Unauthenticated => self.has(Flaw::NeverLogsInAgain),
                code => code == Code::NotFound,
            };
            if is_final || attempt == self.case.attempts {
                return Err(status);
            }
            if !self.case.has_keep_alive {
                self.shop = connect(self.case, &self.server, &self.endpoint);
            }
            if self.has(Flaw::PausesAMillisecond) {
                tokio::time::sleep(SECOND / 1000).await;
            } else if !(self.has(Flaw::HasNoPauseOnceOpen) && self.has_opened) {
                tokio::time::sleep(self.case.pause).await;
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
                let _ = timed(ShopApi::restock(&self.shop, requests([]))).await;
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
            Rpc::Place => drop(buy(&self.shop, &key).await?),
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
                return Ok(());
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
}

fn connect(case: Case, server: &MockServer, endpoint: &Endpoint) -> ShopClient<Channel> {
    ShopClient::new(if case.is_by_url {
        endpoint.connect_lazy()
    } else {
        server.channel_with(endpoint.clone())
    })
}

async fn confirm((notes, mut replies): (Sender<Note>, Streaming<Note>)) -> Result<(), Status> {
    let _ = notes.send(note("confirm")).await;
    replies.trailers().await.map(drop)
}
