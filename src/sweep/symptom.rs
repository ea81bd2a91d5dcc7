//! The ways in which a run can fail, and the words that a pattern has for them.

use std::fmt;
use std::str::FromStr;

/// One thing that has gone wrong in a run.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Symptom {
    pub label: Label,
    /// The line of the panic, or of the expectation or its step.
    pub line: Option<String>,
}

/// What a pattern says of a symptom. It has no line, since any edit of the file would move that.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Label {
    pub way: Way,
    /// The RPC of a call, or the name of the file that has panicked.
    pub subject: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Way {
    WrongCall,
    RepeatedCall,
    MissingCall,
    TaskPanic,
    Panic,
    Storm,
    Hang,
    Error,
}

impl Symptom {
    /// A symptom that has neither a subject nor a line.
    pub fn of_the_run(way: Way) -> Self {
        Self { label: Label::new(way, None), line: None }
    }
}

impl Label {
    pub fn new(way: Way, subject: Option<&str>) -> Self {
        // Blanks separate the words of a pattern, so a subject must not have any.
        Self { way, subject: subject.map(|subject| subject.replace(char::is_whitespace, "_")) }
    }

    pub fn of_all(symptoms: &[Symptom]) -> Vec<Self> {
        symptoms.iter().map(|symptom| symptom.label.clone()).collect()
    }

    /// A pattern may leave the subject out, and then accepts any.
    pub fn accepts(&self, found: &Self) -> bool {
        self.way == found.way && (self.subject.is_none() || self.subject == found.subject)
    }
}

impl Way {
    const ALL: [Self; 8] = [
        Self::WrongCall,
        Self::RepeatedCall,
        Self::MissingCall,
        Self::TaskPanic,
        Self::Panic,
        Self::Storm,
        Self::Hang,
        Self::Error,
    ];

    /// What a pattern calls it. Users keep these words in their tests, so they never change.
    fn words(self) -> &'static str {
        match self {
            Self::WrongCall => "makes a wrong call",
            Self::RepeatedCall => "repeats a call",
            Self::MissingCall => "misses a call",
            Self::TaskPanic => "panics in a task",
            Self::Panic => "panics",
            Self::Storm => "retries in a storm",
            Self::Hang => "hangs",
            Self::Error => "returns an error",
        }
    }

    /// The word before a subject, if this way can have one.
    fn preposition(self) -> Option<&'static str> {
        match self {
            Self::WrongCall | Self::RepeatedCall | Self::MissingCall => Some("to"),
            Self::TaskPanic | Self::Panic => Some("at"),
            Self::Storm | Self::Hang | Self::Error => None,
        }
    }
}

impl fmt::Display for Label {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.way.words())?;
        if let (Some(preposition), Some(subject)) = (self.way.preposition(), &self.subject) {
            write!(f, " {preposition} {subject}")?;
        }
        Ok(())
    }
}

impl FromStr for Label {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let last_word = text.rsplit(' ').next();
        let mut labels =
            Way::ALL.into_iter().flat_map(|way| [Self::new(way, None), Self::new(way, last_word)]);
        labels.find(|label| label.to_string() == text).ok_or_else(|| {
            format!(
                "{text:?} is no way to fail; those are: {}",
                Way::ALL.map(Way::words).join(", ")
            )
        })
    }
}
