//! How a report shows what a client sent.

use super::message::Payload;
use super::metadata;
use super::received::Received;
use crate::compare::{Comparison, encoded_message};
use crate::engine::Call;
use crate::text::{counted, indented};

/// How many messages of an upload a report shows.
const SHOWN_MESSAGES: usize = 3;
/// How many differences between two calls it shows.
const SHOWN_DIFFERENCES: usize = 5;

pub(crate) fn printed(message: &dyn Payload) -> String {
    encoded_message(message.rust_type(), message.encoded())
}

impl Call for Received {
    fn describe(&self) -> Vec<String> {
        let mut lines = self.look(|messages| match messages {
            [message] if !self.is_stream() => vec![format!("request: {}", printed(*message))],
            [] if self.is_underway() => vec!["request: a stream".to_owned()],
            _ => listed(messages, if self.is_underway() { " so far" } else { "" }),
        });
        lines.extend(
            metadata::printed(self.metadata()).map(|entries| format!("metadata: {entries}")),
        );
        lines
    }

    fn contrast(&self, earlier: &dyn Call) -> Vec<String> {
        let earlier = Received::of(earlier);
        let mut lines = metadata::contrast(earlier.metadata(), self.metadata());
        earlier.look(|theirs| {
            self.look(|own| {
                let pairs = theirs.iter().zip(own).enumerate();
                let differences = pairs.flat_map(|(index, (theirs, own))| {
                    let place = self.is_stream().then(|| format!("message {index}: "));
                    let place = place.unwrap_or_default();
                    differences(*theirs, *own).into_iter().map(move |line| format!("{place}{line}"))
                });
                lines.extend(differences.take(SHOWN_DIFFERENCES));
            });
        });
        lines
    }
}

fn differences(one: &dyn Payload, other: &dyn Payload) -> Vec<String> {
    let (comparison, one, other) =
        (Comparison::untyped(one.rust_type()), one.encoded(), other.encoded());
    if one == other {
        return Vec::new();
    }
    comparison.findings(&|| one.clone(), &|| other.clone(), SHOWN_DIFFERENCES).lines()
}

fn listed(messages: &[&dyn Payload], remark: &str) -> Vec<String> {
    let heading = format!("request: {}{remark}", counted(messages.len(), "message"));
    let shown = messages.iter().take(SHOWN_MESSAGES).enumerate();
    let shown = shown.map(|(index, message)| format!("{index}: {}", printed(*message)));
    [heading].into_iter().chain(indented(shown)).collect()
}
