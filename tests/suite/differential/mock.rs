//! Each behaviour as a stub.

use super::program::{Behaviour, Kind, Step, WAIT};
use super::real::{Part, many_replies, one_reply, rejection};
use crate::prelude::*;
use crate::support::{Seen, note, receipt};

/// The behaviours that every kind has, and then those in `$arms`.
macro_rules! stub {
    ($part:ident, $stub:ident, $by_hand:expr, { $($arms:tt)* }) => {{
        let $stub = if $part.program.is_delayed { $stub.delay(WAIT) } else { $stub };
        match $part.program.server.clone() {
            Behaviour::Fails => $stub.fails(rejection()),
            Behaviour::Hangs => $stub.hangs(),
            Behaviour::Interactive(steps) => {
                let mut calls = $stub.interactive();
                let seen = $part.seen.clone();
                let task = tokio::spawn(async move {
                    $by_hand(calls.next_call().await, steps, seen).await;
                });
                return Some(task);
            }
            $($arms)*
            #[allow(unreachable_patterns)]
            other => panic!("{other:?} is not for this kind"),
        }
    }};
}

/// Returns the task that answers by hand, if there is one.
pub fn set_up(part: &Part, shop: &MockShopClient) -> Option<tokio::task::JoinHandle<()>> {
    let seen = part.seen.clone();
    match part.program.kind {
        Kind::Unary => {
            let stub = shop.stub_place();
            stub!(part, stub, reply_by_hand, {
                Behaviour::Returns => stub.returns(receipt(1)),
                Behaviour::Returning => stub.returning(move |_| Ok(noted(&seen, 1, receipt(1)))),
                Behaviour::Handler(steps) => {
                    stub.returning_async(move |_| one_reply::<()>(steps.clone(), None, seen.clone()))
                }
            })
        }
        Kind::ClientStreaming => {
            let stub = peeking(part, shop, |shop| shop.stub_restock());
            stub!(part, stub, reply_by_hand, {
                Behaviour::Returns => stub.returns(receipt(1)),
                Behaviour::ReturnsEarly => stub.returns_early(receipt(1)),
                Behaviour::Returning => {
                    stub.returning(move |lines| Ok(noted(&seen, lines.len(), receipt(1))))
                }
                Behaviour::Handler(steps) => stub.returning_async(move |lines| {
                    one_reply(steps.clone(), Some(lines.into_inner()), seen.clone())
                }),
            })
        }
        Kind::ServerStreaming => {
            let stub = shop.stub_track();
            let replies = vec![Update::default(); 2];
            stub!(part, stub, stream_by_hand, {
                Behaviour::Returns => stub.returns(replies),
                Behaviour::Returning => stub.returning(move |_| Ok(noted(&seen, 1, replies.clone()))),
                Behaviour::Script(steps) => stub.script(script(&steps, &seen)),
                Behaviour::Handler(steps) => stub.returning_async(move |_| {
                    let replies = many_replies::<(), _>(steps.clone(), None, seen.clone(), 0);
                    async { Ok(Response::new(replies)) }
                }),
            })
        }
        Kind::Bidirectional => {
            let stub = peeking(part, shop, |shop| shop.stub_chat());
            stub!(part, stub, stream_by_hand, {
                Behaviour::Returns => stub.returns(vec![Note::default(); 2]),
                Behaviour::Returning => stub.returning(move |_| Ok(noted(&seen, "message", note("")))),
                Behaviour::Script(steps) => stub.script(script(&steps, &seen)),
                Behaviour::Handler(steps) => stub.returning_async(move |notes| {
                    let replies = many_replies(steps.clone(), Some(notes.into_inner()), seen.clone(), 0);
                    async { Ok(Response::new(replies)) }
                }),
            })
        }
    };
    None
}

/// A stream with no first message falls to an older stub, which refuses it.
fn peeking<K: kind::StreamedRequest, Req: 'static, Resp>(
    part: &Part,
    shop: &MockShopClient,
    stub: fn(&MockShopClient) -> ExpectationBuilder<K, Req, Resp>,
) -> ExpectationBuilder<K, Req, Resp> {
    stub(shop).fails(rejection());
    if part.program.peeks { stub(shop).with_first(predicate::always()) } else { stub(shop) }
}

fn noted<T>(seen: &Seen, event: impl ToString, value: T) -> T {
    seen.push(event);
    value
}

fn script<Req: ProtoMessage, Resp: ProtoMessage>(steps: &[Step], seen: &Seen) -> Script<Req, Resp> {
    steps.iter().fold(Script::new(), |script, step| {
        let seen = seen.clone();
        match step {
            Step::Read => {
                script.expect(satisfies("", move |_: &Req| noted(&seen, "message", true)))
            }
            Step::Send => script.send(Resp::default()),
            Step::ReadToEnd => script.read_to_end(),
            Step::SendWith => script.send_with(|_| Resp::default()),
            Step::SendTwo => script.send_all(vec![Resp::default(); 2]),
            Step::SendTwoSlowly => script.send_every(WAIT, vec![Resp::default(); 2]),
            Step::SendHeaders => script.send_headers(),
            Step::Wait => script.wait(WAIT),
            Step::Fail => script.fail(rejection()),
            Step::Hang => script.hang(),
        }
    })
}

/// Plays a step other than `Send`. `Some` says that the call is to end, and how.
async fn play<K, Req: ProtoMessage, Resp: ProtoMessage>(
    call: &mut OpenCall<K, Req, Resp>,
    step: Step,
    seen: &Seen,
) -> Option<Result<(), Status>> {
    match step {
        Step::Read if call.receive().await.is_none() => return noted(seen, "end", Some(Ok(()))),
        Step::Read => seen.push("message"),
        Step::Wait => drop(tokio::time::timeout(WAIT, call.cancelled()).await),
        Step::Fail => return Some(Err(rejection())),
        Step::Hang => {
            call.cancelled().await;
            seen.push("gone");
        }
        _ => {}
    }
    None
}

async fn reply_by_hand<K: kind::SingleReply, Req: ProtoMessage>(
    mut call: OpenCall<K, Req, Receipt>,
    steps: Vec<Step>,
    seen: Seen,
) {
    for step in steps {
        match play(&mut call, step, &seen).await {
            Some(Err(status)) => return call.fail(status),
            Some(Ok(())) => break,
            None => {}
        }
    }
    call.reply(receipt(1));
}

async fn stream_by_hand<K: kind::StreamedReply, Req: ProtoMessage, Resp: ProtoMessage>(
    mut call: OpenCall<K, Req, Resp>,
    steps: Vec<Step>,
    seen: Seen,
) {
    for step in steps {
        match play(&mut call, step, &seen).await {
            Some(Err(status)) => return call.fail(status),
            Some(Ok(())) => break,
            None if step == Step::Send => drop(call.send(Resp::default()).await),
            None => {}
        }
    }
    call.finish();
}
