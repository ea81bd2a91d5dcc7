//! Runs drawn programs against a real tonic server and on all four routes, and compares what the
//! client and the server saw. `PROTOMOCK_PROGRAMS=10000` runs more than the usual few.

mod client;
mod mock;
mod program;
mod real;

use std::sync::{Arc, mpsc};
use std::time::Duration;

use protomock::demo::shop::shop_server::ShopServer;
use tonic::transport::Channel;

use self::client::Client;
use self::program::{Act, Behaviour, Kind, Pace, Program, TICK_MINUTES};
use self::real::{Part, RealServer};
use crate::prelude::*;
use crate::support::{ROUTES, Route, Seen, real_server, shop, yield_times};

const PROGRAMS: u64 = 120;
/// Enough turns of one thread for all that is under way to arrive.
const CALM: usize = 32;
/// How many timings of a real call are tried before a mock's result counts as impossible.
const TIMINGS: usize = 2000;

#[derive(Debug, PartialEq)]
struct Sight {
    client: Vec<String>,
    server: Vec<String>,
    is_shut_out: bool,
}

#[tokio::test(start_paused = true)]
async fn every_route_shows_what_a_real_server_can() {
    let _still = still_clock();
    let server = RealServer::default();
    let channel = real_server(ShopServer::new(server.clone())).await;
    let count = std::env::var("PROTOMOCK_PROGRAMS").map_or(PROGRAMS, |text| text.parse().unwrap());
    let mut differences = Vec::new();

    for seed in 0..count {
        let program = Program::draw(seed);
        let mut timings = timings(&program, seed);
        let mut possible = Vec::new();
        for route in ROUTES {
            let sight = on_a_mock(&program, route).await;
            while !possible.contains(&sight)
                && let Some(timing) = timings.next()
            {
                let real = on_a_real_server(&program, &timing, &server, &channel).await;
                if !possible.contains(&real) {
                    possible.push(real);
                }
            }
            if !possible.contains(&sight) {
                differences.push(format!("{seed} {program:?}\n{route:?}: {sight:?}\n{possible:?}"));
            }
        }
    }

    assert!(differences.is_empty(), "{}:\n{}", differences.len(), differences.join("\n\n"));
}

struct Timing {
    /// How many turns the other tasks get after each hasty act.
    turns: Vec<usize>,
    lag: usize,
}

fn timings(program: &Program, seed: u64) -> impl Iterator<Item = Timing> + use<> {
    let acts = program.hasty_acts();
    let mut rng = fastrand::Rng::with_seed(seed);
    let drawn = std::iter::repeat_with(move || Timing {
        turns: (0..acts).map(|_| rng.choice([0, 0, 0, 1, 2, 3, 4, 6, 9, CALM]).unwrap()).collect(),
        lag: rng.choice([0, 3]).unwrap(),
    });
    let even = [0, CALM].map(|turns| Timing { turns: vec![turns; acts], lag: 0 });
    even.into_iter().chain(drawn).take(if acts == 0 { 1 } else { TIMINGS })
}

/// A paused clock does not jump while a blocking task runs, which this one does until it is dropped.
fn still_clock() -> mpsc::Sender<()> {
    let (sender, receiver) = mpsc::channel();
    tokio::task::spawn_blocking(move || receiver.recv());
    sender
}

async fn on_a_real_server(
    program: &Program,
    timing: &Timing,
    server: &RealServer,
    channel: &Channel,
) -> Sight {
    let part = Part { program: program.clone(), seen: Seen::default(), lag: timing.lag };
    *server.0.lock().unwrap() = Some(part.clone());
    let sight = run(&part, Arc::new(ShopClient::new(channel.clone())), &timing.turns, None).await;
    yield_times(CALM).await;
    sight
}

async fn on_a_mock(program: &Program, route: Route) -> Sight {
    let (ctrl, shop) = shop();
    let part = Part { program: program.clone(), seen: Seen::default(), lag: 0 };
    let by_hand = mock::set_up(&part, &shop);
    let remote = if route == Route::Serve { Some(Remote::start(&ctrl).await) } else { None };
    let client = match &remote {
        Some(remote) => Arc::new(ShopClient::new(remote.channel.clone())),
        None => route.to(&shop).await.0,
    };

    let mut sight = run(&part, client, &vec![0; program.hasty_acts()], remote.as_ref()).await;

    let calls = [
        shop.calls_to_place().len(),
        shop.calls_to_track().len(),
        shop.calls_to_restock().len(),
        shop.calls_to_chat().len(),
    ];
    sight.server.splice(..0, vec!["call".to_owned(); calls.iter().sum()]);
    // A call that waits for its first message is a failure until the mock knows that its client has gone.
    calm(remote.as_ref()).await;
    by_hand.inspect(|task| task.abort());
    ctrl.finish().unwrap_or_else(|report| panic!("{program:?} on {route:?}: {report}"));
    sight
}

/// Lets all that is under way arrive.
async fn calm(remote: Option<&Remote>) {
    for remote in [remote; 3].into_iter().flatten() {
        remote.ask("").await;
    }
    yield_times(CALM).await;
}

async fn run(
    part: &Part,
    shop: Arc<dyn ShopApi>,
    timing: &[usize],
    remote: Option<&Remote>,
) -> Sight {
    let program = &part.program;
    let mut client = Client::new(program, shop);
    let mut timing = timing.iter();
    let calm = async || calm(remote).await;
    calm().await;
    for (act, pace) in &program.client {
        client.act(*act);
        for _ in (0..TICK_MINUTES).filter(|_| *act == Act::Tick) {
            tokio::time::advance(Duration::from_secs(60)).await;
            if let Some(remote) = remote {
                remote.ask("tick").await;
            }
            calm().await;
        }
        match pace {
            Pace::Calm => calm().await,
            Pace::Hasty => yield_times(*timing.next().unwrap()).await,
        }
    }
    while client.read() {}
    // Only a handler and a call by hand can see the end of a stream, or that the client has gone.
    let sees_ends = matches!(program.server, Behaviour::Handler(_) | Behaviour::Interactive(_));
    let mut server = part.seen.all();
    server.retain(|event| sees_ends || !["end", "gone"].contains(&event.as_str()));
    // After an early reply the mock goes on reading an upload, as the manual says.
    let is_shut_out = program.kind == Kind::Bidirectional && client.is_shut_out();
    Sight { client: client.seen, server, is_shut_out }
}

/// A listener, and a second service on it to wait for its thread and to move that thread's clock.
struct Remote {
    channel: Channel,
    _still: Arc<std::sync::Mutex<Option<mpsc::Sender<()>>>>,
    _listener: Listener,
}

impl Remote {
    async fn start(ctrl: &Controller) -> Self {
        let still = Arc::new(std::sync::Mutex::new(None));
        let slot = Arc::downgrade(&still);
        MockGreeterClient::new(ctrl).stub_say_hello().returning_async(move |request| {
            let order = request.into_inner().name;
            if order == "pause" {
                tokio::time::pause();
                *slot.upgrade().unwrap().lock().unwrap() = Some(still_clock());
            }
            async move {
                if order == "tick" {
                    tokio::time::advance(Duration::from_secs(60)).await;
                }
                Ok(Response::new(HelloReply::default()))
            }
        });
        let listener = ctrl.serve().await.unwrap();
        let channel = Channel::from_shared(listener.url()).unwrap().connect().await.unwrap();
        let remote = Self { channel, _still: still, _listener: listener };
        remote.ask("pause").await;
        remote
    }

    async fn ask(&self, order: &str) {
        let request = Request::new(HelloRequest { name: order.into() });
        GreeterClient::new(self.channel.clone()).say_hello(request).await.unwrap();
    }
}
