//! What the search draws.

use std::time::Duration;

use fastrand::Rng;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Rpc {
    Place,
    Track,
    /// A `Track` that never ends by itself.
    Watch,
    Restock,
    Chat,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Counts,
    Stubs,
    Delegate,
    Recording,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Ending {
    Drop,
    Checkpoint,
    Verify,
    Satisfied,
    Finish,
}

#[derive(Debug, Clone, Copy)]
pub struct Case {
    pub rpc: Rpc,
    pub is_by_url: bool,
    pub attempts: usize,
    pub pause: Duration,
    /// Otherwise it makes a new channel after each failure.
    pub has_keep_alive: bool,
    pub callers: usize,
    /// Otherwise it starts a stream over.
    pub resumes: bool,
    /// Whether it holds a chat open around each attempt, and drops that if the attempt fails.
    pub has_session: bool,
    pub source: Source,
    pub ending: Ending,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Flaw {
    GivesUpOnInternal,
    HasNoTimeout,
    PausesAMillisecond,
    HasNoPauseOnceOpen,
    LosesItsCall,
    RepeatsAnOrder,
    CallsWhatTheDelegateLacks,
    MakesANewKey,
    TrustsItsLastMessage,
    KeepsWhatItHasSeen,
    PanicsInATask,
    PanicsInABlockingTask,
    KeepsADeadConnection,
    TakesOkForTheEnd,
    NeverLogsInAgain,
}

pub const FLAWS: [Flaw; 15] = {
    use Flaw::*;
    [
        GivesUpOnInternal,
        HasNoTimeout,
        PausesAMillisecond,
        HasNoPauseOnceOpen,
        LosesItsCall,
        RepeatsAnOrder,
        CallsWhatTheDelegateLacks,
        MakesANewKey,
        TrustsItsLastMessage,
        KeepsWhatItHasSeen,
        PanicsInATask,
        PanicsInABlockingTask,
        KeepsADeadConnection,
        TakesOkForTheEnd,
        NeverLogsInAgain,
    ]
};

impl Case {
    /// The first that the seed gives in which `flaw` is one, and can be seen.
    pub fn drawn(seed: u64, flaw: Flaw) -> Self {
        let mut rng = Rng::with_seed(seed);
        let any = std::iter::repeat_with(|| Self::any(&mut rng));
        any.filter(Self::is_sound).find(|case| case.shows(flaw)).unwrap()
    }

    fn any(rng: &mut Rng) -> Self {
        use {Ending::*, Rpc::*, Source::*};
        Self {
            rpc: rng.choice([Place, Track, Watch, Restock, Chat]).unwrap(),
            is_by_url: rng.bool(),
            attempts: rng.choice([5, usize::MAX]).unwrap(),
            pause: Duration::from_secs(rng.choice([1, 7, 40]).unwrap()),
            has_keep_alive: rng.bool(),
            callers: rng.choice([1, 1, 1, 2, 35]).unwrap(),
            resumes: rng.bool(),
            has_session: rng.u8(..4) == 0,
            source: rng.choice([Counts, Counts, Stubs, Delegate, Recording]).unwrap(),
            ending: rng.choice([Drop, Checkpoint, Verify, Satisfied, Finish]).unwrap(),
        }
    }

    fn is_sound(&self) -> bool {
        let is_recordable = self.callers == 1 && !self.resumes;
        // A watch has no timeout, so only a ping finds its connection dead.
        (self.rpc != Rpc::Watch || (self.has_keep_alive && !self.has_session))
            && (self.source != Source::Recording || is_recordable)
    }

    fn shows(&self, flaw: Flaw) -> bool {
        let Self { rpc, source, .. } = *self;
        let (is_patient, is_few) = (self.attempts == usize::MAX, self.callers <= 2);
        let is_one = |own, by| (rpc, source, self.callers) == (own, by, 1);
        match flaw {
            // A closed socket would refuse it 30,000 times unseen, which takes long.
            Flaw::PausesAMillisecond => is_patient && self.callers == 1 && !self.is_by_url,
            Flaw::LosesItsCall => {
                !is_patient && self.pause.as_secs() == 1 && source == Source::Counts
            }
            Flaw::PanicsInATask | Flaw::PanicsInABlockingTask => true,
            Flaw::GivesUpOnInternal | Flaw::NeverLogsInAgain => is_few,
            Flaw::HasNoTimeout => is_few && rpc == Rpc::Place && !self.has_keep_alive,
            Flaw::HasNoPauseOnceOpen => {
                is_patient && is_few && rpc == Rpc::Track && !self.has_session
            }
            Flaw::RepeatsAnOrder => is_one(Rpc::Place, Source::Delegate),
            Flaw::CallsWhatTheDelegateLacks => is_one(Rpc::Place, Source::Counts),
            Flaw::MakesANewKey => is_one(Rpc::Place, Source::Recording),
            Flaw::TrustsItsLastMessage => is_one(Rpc::Chat, Source::Counts) && !self.has_session,
            Flaw::KeepsWhatItHasSeen => is_few && rpc == Rpc::Track && !self.resumes,
            Flaw::KeepsADeadConnection => is_few && self.has_keep_alive,
            Flaw::TakesOkForTheEnd => is_few && rpc == Rpc::Watch,
        }
    }
}
