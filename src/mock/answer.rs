//! The path of every call, whichever route it came by: admit it, choose, then respond.

use std::sync::Arc;

use tonic::metadata::MetadataMap;
use tonic::{Code, Status};

use super::service::Mock;
use crate::call::{
    self, Caller, Exchange, FaultKind, PendingCheck, Requests, Target, TooLarge, is_reported,
    metadata,
};
use crate::engine::{Choice, MadeUpBy, NoChoice, guarded, guarded_future};
use crate::expect::Behaviour;

const INSPECT: &str = "`inspect`";

impl Mock {
    /// Begins a call to the RPC at `index`. It may send `reply_window` bytes ahead of the caller.
    /// `uri` is that of its HTTP/2 request, if it has one.
    pub(crate) fn open(
        &self,
        index: usize,
        uri: Option<&http::Uri>,
        metadata: MetadataMap,
        requests: Requests,
        reply_window: usize,
    ) -> Result<Caller, Status> {
        let target = self.target(index);
        if !metadata.is_empty() {
            check_size(&target, metadata::header_list_size(target.rpc, uri, &metadata))?;
        }
        let has_connection = uri.is_some();
        call::open(target, metadata, requests, reply_window, move |exchange| {
            answer(exchange, has_connection)
        })
    }
}

fn check_size(target: &Target, header_list_size: usize) -> Result<(), Status> {
    let limit = target.core.limits().metadata_size;
    if header_list_size < limit {
        return Ok(());
    }
    let refusal = target.unserved(format!(
        "its metadata and headers take {header_list_size} bytes, and the limit is {limit}; if your server takes more, \
         raise `Controller::with_metadata_size_limit`"
    ));
    // What a tonic client makes of a server's "431 Request Header Fields Too Large".
    Err(Status::new(Code::Unknown, refusal.message()))
}

async fn answer(mut exchange: Exchange, has_connection: bool) -> Result<(), Status> {
    if let Err(status) = exchange.check_requirements() {
        // The call is counted all the same, so that the report does not also call it missing.
        let _ = exchange.choose();
        return Err(status);
    }
    let choice = loop {
        match exchange.choose() {
            Ok(choice) => break choice,
            Err(NoChoice::Refused(refusal)) => return Err(refusal.into()),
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
            exchange.refuse_if_set_up()?;
        }
        // With no connection that could die, the call is simply never answered.
        Err(status) if !has_connection && FaultKind::is_never_noticed(status) => {
            exchange.outbox.closed().await;
        }
        _ => {}
    }
    options.close(&exchange.outbox, result)
}

/// Shows the request to the inspectors. Waits for all of an upload if any closure takes that whole.
async fn inspect(exchange: &mut Exchange, choice: &Choice) -> Result<(), Status> {
    let (behaviour, site) = (Behaviour::of(&*choice.rule), choice.site);
    if !behaviour.taps.is_empty() {
        let (rule, target) = (choice.rule.clone(), exchange.target().clone());
        exchange.tap(Arc::new(move |message| {
            guarded(|| Behaviour::of(&*rule).taps.iter().for_each(|tap| tap(message)))
                .map_err(|panic| target.panicked(site, INSPECT, panic))
        }));
    }
    if exchange.inbox.is_some() && behaviour.needs_messages() {
        exchange.set_pending_check(PendingCheck::WholeUpload);
        let collected = Box::pin(exchange.collect()).await.and(exchange.outbox.check_deadline());
        let core = &exchange.target().core;
        match &collected {
            Ok(()) => core.note_closure_ran(choice.id),
            Err(status) if is_reported(status) || TooLarge::is_behind(status) => {}
            Err(status) => core.note_skipped(choice.id, status.message(), MadeUpBy::ItsClosure),
        }
        collected?;
        exchange.set_pending_check(PendingCheck::Nothing);
    }
    behaviour.inspectors.iter().try_for_each(|inspect| {
        guarded(|| inspect(&exchange.request))
            .map_err(|panic| exchange.target().panicked(site, INSPECT, panic))
    })
}
