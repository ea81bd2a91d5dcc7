//! Hands a call to the test, and waits for the test to end it.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tonic::Status;

use super::options::ReplyOptions;
use crate::call::{Boxed, Exchange, Inbox, Outbox, Received, ResponseHead};
use crate::engine::{Core, RpcName};

pub(super) type Handing = mpsc::UnboundedSender<Handed>;

/// A call, as the test holds it.
pub(crate) struct Handed {
    pub core: Arc<Core>,
    pub rpc: RpcName,
    pub request: Arc<Received>,
    pub inbox: Option<Inbox>,
    pub outbox: Outbox,
    /// Takes the one reply, if the RPC has no stream of them.
    pub end: oneshot::Sender<Result<Option<Boxed>, Status>>,
}

pub(super) async fn hand_over(
    test: &Handing,
    exchange: &mut Exchange,
    options: &ReplyOptions,
) -> Result<(), Status> {
    options.hold(&exchange.outbox).await;
    let (end, ended) = oneshot::channel();
    let inbox = exchange.inbox.take();
    let outbox = exchange.outbox.clone();
    let target = exchange.target();
    let core = target.core.clone();
    let request = exchange.request.clone();
    let handed = Handed { core, rpc: target.rpc, request, inbox, outbox, end };
    if target.method.streams_replies && !test.is_closed() {
        exchange.outbox.send_headers(options.head(ResponseHead::default()));
    }
    if test.send(handed).is_err() {
        return Err(
            target.unserved("its `interactive()` handle was dropped; keep it in a variable")
        );
    }
    let unanswered = |_| Status::internal("protomock: the test dropped the call unanswered");
    if let Some(reply) = ended.await.map_err(unanswered)?? {
        exchange.outbox.send_only(options.head(ResponseHead::default()), reply);
    }
    Ok(())
}
