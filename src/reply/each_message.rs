//! A closure that answers each message of a bidirectional call with one reply.

use std::pin::pin;

use tokio_stream::StreamExt;
use tonic::Status;

use super::options::ReplyOptions;
use crate::call::{Boxed, Exchange, Payload, PendingCheck};
use crate::engine::{either, unmetered};

pub(super) type EachMessage = dyn Fn(&dyn Payload) -> Result<Boxed, Status> + Send + Sync;

pub(super) async fn converse(
    respond: &EachMessage,
    exchange: &mut Exchange,
    options: &ReplyOptions,
) -> Result<(), Status> {
    let Some(mut inbox) = exchange.inbox.take() else { return Ok(()) };
    exchange.set_pending_check(PendingCheck::EachMessage);
    let outbox = &exchange.outbox;
    let mut opening = pin!(options.open(outbox));
    let mut replying = pin!(async move {
        while let Some(message) = inbox.next().await.transpose()? {
            outbox.send(unmetered(|| respond(&*message))?).await;
        }
        Ok(())
    });
    // The closure runs during a delay, which holds back only its replies.
    let opened = async {
        opening.as_mut().await;
        None
    };
    match either(opened, async { Some(replying.as_mut().await) }).await {
        None => replying.await,
        Some(result) => {
            opening.await;
            result
        }
    }
}
