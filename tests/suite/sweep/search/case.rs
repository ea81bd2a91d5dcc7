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

impl Rpc {
    pub fn name(self) -> &'static str {
        match self {
            Self::Place => "Place",
            Self::Track | Self::Watch => "Track",
            Self::Restock => "Restock",
            Self::Chat => "Chat",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Source {
    Counts,
    Stubs,
    /// A fixture's stubs, with exact counts.
    ExactCounts,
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

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Link {
    InMemory,
    Url,
    /// One channel that balances between two URLs.
    Balanced,
    /// Two replicas in memory, between which the client changes after each failure.
    Replicas,
}

#[derive(Debug, Clone, Copy)]
pub struct Case {
    pub rpc: Rpc,
    pub link: Link,
    /// Whether a task beside the client has a timer.
    pub has_ticker: bool,
    /// Whether each pause is up to half as long again.
    pub has_jitter: bool,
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
    RepeatsAnOrderToAStub,
    NeverWatchesAgain,
    NeedsItsServerToStart,
    HasNoPauseAfterInternal,
    NeverFailsOver,
    RetriesWhatCanNeverSucceed,
}

pub const FLAWS: [Flaw; 21] = {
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
        RepeatsAnOrderToAStub,
        NeverWatchesAgain,
        NeedsItsServerToStart,
        HasNoPauseAfterInternal,
        NeverFailsOver,
        RetriesWhatCanNeverSucceed,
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
        use {Ending::*, Link::*, Rpc::*, Source::*};
        Self {
            rpc: rng.choice([Place, Track, Watch, Restock, Chat]).unwrap(),
            link: rng.choice([InMemory, InMemory, Url, Url, Balanced, Replicas]).unwrap(),
            has_ticker: rng.u8(..3) == 0,
            has_jitter: rng.bool(),
            attempts: rng.choice([5, usize::MAX]).unwrap(),
            pause: Duration::from_secs(rng.choice([1, 7, 40, 400]).unwrap()),
            has_keep_alive: rng.bool(),
            callers: rng.choice([1, 1, 1, 2, 60]).unwrap(),
            resumes: rng.bool(),
            has_session: rng.u8(..4) == 0,
            source: rng.choice([Counts, Counts, Stubs, ExactCounts, Delegate, Recording]).unwrap(),
            ending: rng.choice([Drop, Checkpoint, Verify, Satisfied, Finish]).unwrap(),
        }
    }

    fn is_sound(&self) -> bool {
        let is_recordable = self.callers == 1 && !self.resumes;
        // A watch has no timeout, so only a ping finds its connection dead.
        (self.rpc != Rpc::Watch || (self.has_keep_alive && !self.has_session))
            && (self.source != Source::Recording || is_recordable)
    }

    pub fn shows(&self, flaw: Flaw) -> bool {
        let Self { rpc, source, .. } = *self;
        let is_patient = self.attempts == usize::MAX;
        let is_few = self.callers <= 2;
        // A whole day of quick retries takes many real seconds.
        let may_retry_for_a_day = is_patient && self.pause.as_secs() == 400;
        let is_one = |own, by| (rpc, source, self.callers) == (own, by, 1);
        match flaw {
            Flaw::PausesAMillisecond | Flaw::HasNoPauseAfterInternal => {
                is_patient && self.callers == 1 && rpc == Rpc::Place && !self.has_session
            }
            Flaw::RepeatsAnOrderToAStub => is_one(Rpc::Place, Source::ExactCounts),
            Flaw::NeverWatchesAgain => is_few && rpc == Rpc::Watch,
            Flaw::NeedsItsServerToStart => is_few && self.link == Link::Url,
            Flaw::NeverFailsOver => is_few && self.link == Link::Replicas && !is_patient,
            Flaw::RetriesWhatCanNeverSucceed => is_few && may_retry_for_a_day,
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
            Flaw::KeepsADeadConnection => {
                let has_one_connection = matches!(self.link, Link::InMemory | Link::Url);
                is_few
                    && self.has_keep_alive
                    && has_one_connection
                    && (!is_patient || may_retry_for_a_day)
            }
            Flaw::TakesOkForTheEnd => is_few && rpc == Rpc::Watch,
        }
    }
}
