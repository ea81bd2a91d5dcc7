//! What a client and a server do in one call, drawn from a seed.

use std::time::Duration;

use fastrand::Rng;

/// A `Tick` passes one wait, and two pass the deadline.
pub const TICK_MINUTES: usize = 5;
pub const WAIT: Duration = Duration::from_secs(270);
pub const DEADLINE: Duration = Duration::from_secs(390);

#[derive(Debug, Clone)]
pub struct Program {
    pub kind: Kind,
    pub server: Behaviour,
    pub is_delayed: bool,
    pub has_deadline: bool,
    /// Whether the server reads a message before it does anything else, as `with_first` does.
    pub peeks: bool,
    pub client: Vec<(Act, Pace)>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Unary,
    ServerStreaming,
    ClientStreaming,
    Bidirectional,
}

/// Named for the builder's method.
#[derive(Debug, Clone)]
pub enum Behaviour {
    Returns,
    ReturnsEarly,
    Returning,
    Fails,
    Hangs,
    Script(Vec<Step>),
    Handler(Vec<Step>),
    Interactive(Vec<Step>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Step {
    Read,
    Send,
    Wait,
    /// This and the next four are only in scripts.
    ReadToEnd,
    SendWith,
    SendTwo,
    SendTwoSlowly,
    SendHeaders,
    Fail,
    Hang,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Act {
    /// Polls the call once, or its stream of replies. Between two of these the call is not polled.
    Read,
    Send,
    /// Drops the half that writes.
    Close,
    /// Drops the half that reads: the call, or its stream of replies.
    Leave,
    Cancel,
    Tick,
}

/// What comes after an act.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pace {
    /// All that is under way arrives.
    Calm,
    /// The next act follows at once, so a real server's result depends on timing.
    Hasty,
}

impl Kind {
    pub fn streams_requests(self) -> bool {
        matches!(self, Self::ClientStreaming | Self::Bidirectional)
    }

    pub fn streams_replies(self) -> bool {
        matches!(self, Self::ServerStreaming | Self::Bidirectional)
    }
}

impl Program {
    pub fn draw(seed: u64) -> Self {
        use Kind::*;
        let rng = &mut Rng::with_seed(seed);
        let kinds = [Unary, ServerStreaming, ClientStreaming, Bidirectional, Bidirectional];
        let kind = rng.choice(kinds).unwrap();
        let server = match rng.u8(..10) {
            0 => Behaviour::Returns,
            1 if kind == ClientStreaming => Behaviour::ReturnsEarly,
            1 | 2 => Behaviour::Returning,
            3 => Behaviour::Fails,
            4 => Behaviour::Hangs,
            5 | 6 if kind.streams_replies() => Behaviour::Script(script(rng, kind)),
            5..=7 => Behaviour::Handler(steps(rng, kind)),
            _ => Behaviour::Interactive(steps(rng, kind)),
        };
        let is_delayed = rng.u8(..5) == 0;
        let has_deadline = rng.u8(..3) == 0;
        let peeks = kind.streams_requests() && rng.u8(..5) == 0;
        Self { kind, server, is_delayed, has_deadline, peeks, client: acts(rng, kind) }
    }

    pub fn hasty_acts(&self) -> usize {
        self.client.iter().filter(|(_, pace)| *pace == Pace::Hasty).count()
    }
}

fn steps(rng: &mut Rng, kind: Kind) -> Vec<Step> {
    let mut choices = vec![Step::Wait];
    choices.extend([Step::Read; 3].iter().filter(|_| kind.streams_requests()));
    choices.extend([Step::Send; 2].iter().filter(|_| kind.streams_replies()));
    let mut steps: Vec<_> = (0..rng.u8(..5)).map(|_| *rng.choice(&choices).unwrap()).collect();
    steps.extend(rng.choice([None, None, Some(Step::Fail), Some(Step::Hang)]).unwrap());
    steps
}

/// Plain steps, with the longer ones wherever a script may have them.
fn script(rng: &mut Rng, kind: Kind) -> Vec<Step> {
    let mut steps = steps(rng, kind);
    let mut has_request = !kind.streams_requests();
    let last_read = steps.iter().rposition(|step| *step == Step::Read);
    for (index, step) in steps.iter_mut().enumerate() {
        *step = match (*step, rng.u8(..6)) {
            (Step::Read, 0..3) if Some(index) == last_read => Step::ReadToEnd,
            (Step::Send, 0 | 1) if has_request => Step::SendWith,
            (Step::Send, 2) => Step::SendTwo,
            (Step::Send, 3) => Step::SendTwoSlowly,
            (plain, _) => plain,
        };
        has_request |= *step == Step::Read;
    }
    let silent =
        steps.iter().take_while(|step| matches!(step, Step::Read | Step::ReadToEnd | Step::Wait));
    let place = rng.usize(..=silent.count());
    steps.splice(place..place, rng.bool().then_some(Step::SendHeaders));
    steps
}

fn acts(rng: &mut Rng, kind: Kind) -> Vec<(Act, Pace)> {
    use Act::*;
    let mut choices = vec![Read, Read, Read, Tick, Tick, Leave, Cancel];
    choices.extend([Send, Send, Send, Close, Close].iter().filter(|_| kind.streams_requests()));
    let mut acts: Vec<_> = (0..rng.u8(1..9)).map(|_| *rng.choice(&choices).unwrap()).collect();
    // Most calls begin early, and some only after a message is ready or the handle was used.
    acts.insert(rng.choice([0, 0, 0, 1]).unwrap(), Read);
    let next = acts.iter().skip(1).map(Some).chain([None]);
    let paced = acts.iter().zip(next).map(|(act, next)| {
        let may_hurry = *act != Tick && next.is_some_and(|next| *next != Tick);
        (*act, if may_hurry && rng.u8(..4) == 0 { Pace::Hasty } else { Pace::Calm })
    });
    paced.collect()
}
