//! The path of every call, whichever route it came by: admit it, choose, then respond.

use std::sync::Arc;

use tonic::{Code, Status};

use super::service::Mock;
use crate::call::{
    self, CLIENT_WINDOW, Caller, Exchange, FaultKind, Marker, PendingCheck, RequestHead, Requests,
    Target, metadata,
};
use crate::engine::{Choice, MadeUpBy, NoChoice, guarded, guarded_future};
use crate::expect::Behaviour;

const INSPECT: &str = "`inspect`";

/// A connection has the real window, so its calls need only a buffer before that.
const REPLY_BUFFER: usize = 32 << 10;

/// What lies between a client and its mock.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Carrier {
    /// Nothing does: the call is on the trait or the tower service.
    InProcess,
    Http2,
}

impl Mock {
    /// Begins a call to the RPC at `index`.
    pub(crate) fn open(
        &self,
        index: usize,
        carrier: Carrier,
        head: RequestHead,
        requests: Requests,
    ) -> Result<Caller, Status> {
        let target = self.target(index);
        if !head.metadata.is_empty() {
            let uri = head.uri.as_ref().filter(|_| carrier == Carrier::Http2);
            check_size(&target, metadata::header_list_size(target.rpc, uri, &head.metadata))?;
        }
        let reply_window = match carrier {
            Carrier::InProcess => CLIENT_WINDOW,
            Carrier::Http2 => REPLY_BUFFER,
        };
        call::open(target, head, requests, reply_window, move |exchange| answer(exchange, carrier))
    }
}

fn check_size(target: &Target, header_list_size: usize) -> Result<(), Status> {
    let limit = target.core.limits().metadata_size;
    if header_list_size < limit {
        return Ok(());
    }
    let rejection = target.unserved(format!(
        "its metadata and headers take {header_list_size} bytes, and the limit is {limit}; if your server takes more, \
         raise `Controller::with_metadata_size_limit`"
    ));
    // What a tonic client makes of a server's "431 Request Header Fields Too Large".
    Err(Status::new(Code::Unknown, rejection.message()))
}

async fn answer(mut exchange: Exchange, carrier: Carrier) -> Result<(), Status> {
    if let Err(status) = exchange.check_requirements() {
        // The call is counted all the same, so that the report does not also call it missing.
        let _ = exchange.choose();
        return Err(status);
    }
    let choice = loop {
        match exchange.choose() {
            Ok(choice) => break choice,
            Err(NoChoice::Rejected(rejection)) => return Err(rejection.into()),
            // A call that has broken off is offered to the rules all the same, so that none escapes the
            // controller.
            Err(NoChoice::TooEarly) => Box::pin(exchange.read_on()).await?,
        }
    };
    let behaviour @ Behaviour { responder, options, .. } = Behaviour::of(&*choice.rule);
    if behaviour.has_back_pressure {
        exchange.apply_back_pressure();
    }
    let result = guarded_future(async {
        inspect(&mut exchange, &choice).await?;
        responder.respond(&mut exchange, options, &choice).await
    });
    let result = result.await.unwrap_or_else(|message| {
        Err(exchange.target().panicked(choice.site, responder.name(), message))
    });
    if behaviour.reads_each_message() {
        let core = &exchange.target().core;
        if exchange.request.first().flatten().is_some() {
            core.note_closure_ran(choice.id);
        } else if let Some(outage) = exchange.outbox.outage() {
            core.note_skipped(choice.id, outage.message(), MadeUpBy::ItsClosure);
        }
    }
    if exchange.target().method.streams_requests {
        exchange.set_pending_check(PendingCheck::Nothing);
    }
    match &result {
        Err(status) if status.code() == Code::Unimplemented && responder.is_a_delegate() => {
            exchange.reject_if_set_up()?;
        }
        // With no connection that could die, the call is simply never answered.
        Err(status) if carrier == Carrier::InProcess && FaultKind::is_never_noticed(status) => {
            exchange.outbox.closed().await;
        }
        _ => {}
    }
    options.close(&exchange.outbox, result)
}

/// Shows the request to the inspectors. Waits for all of an upload if any closure takes that whole.
async fn inspect(exchange: &mut Exchange, choice: &Choice) -> Result<(), Status> {
    let behaviour = Behaviour::of(&*choice.rule);
    let site = choice.site;
    if !behaviour.taps.is_empty() {
        let rule = choice.rule.clone();
        let target = exchange.target().clone();
        exchange.tap(Arc::new(move |message| {
            for tap in &Behaviour::of(&*rule).taps {
                guarded(|| tap(message)).map_err(|panic| target.panicked(site, INSPECT, panic))?;
            }
            Ok(())
        }));
    }
    if exchange.inbox.is_some() && behaviour.needs_messages() {
        exchange.set_pending_check(PendingCheck::WholeUpload);
        let collected = Box::pin(exchange.collect()).await.and(exchange.outbox.check_deadline());
        let core = &exchange.target().core;
        match &collected {
            Ok(()) => core.note_closure_ran(choice.id),
            Err(status) if Marker::Reported.is_on(status) || Marker::TooLarge.is_on(status) => {}
            Err(status) => core.note_skipped(choice.id, status.message(), MadeUpBy::ItsClosure),
        }
        collected?;
        exchange.set_pending_check(PendingCheck::Nothing);
    }
    for inspect in &behaviour.inspectors {
        guarded(|| inspect(&exchange.request))
            .map_err(|panic| exchange.target().panicked(site, INSPECT, panic))?;
    }
    Ok(())
}
