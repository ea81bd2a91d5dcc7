//! Prints and contrasts messages that have no schema, by what `{:#?}` makes of them.

use std::collections::HashMap;
use std::fmt;

use super::findings::{Difference, Findings};
use crate::schema::registry::{TypeKey, late};
use crate::text::{around_difference, counted, indented, one_line};

/// `{:#?}` takes a line for each byte, so a larger message is shown as bytes.
const SIZE_LIMIT: usize = 1 << 20;
const WIDTH: usize = 100;
const LINES: usize = 58;

#[derive(PartialEq)]
pub(crate) enum Tree {
    Leaf(String),
    /// An unset, empty or zero value. As a field it is left out when its message is printed.
    Blank(String),
    /// Each member with its step: `.field`, `[index]` or `["key"]`.
    Branch(Vec<(String, Tree)>),
}

impl Tree {
    /// Returns `None` unless a `MockRpc` has been made with this type.
    pub fn of(rust_type: TypeKey, encoded: &[u8]) -> Option<Self> {
        let printer =
            *late().printers.get(&rust_type.id).filter(|_| encoded.len() <= SIZE_LIMIT)?;
        let text = printer(encoded)?;
        let mut lines = text.lines().map(|line| line.trim().trim_end_matches(','));
        Some(Self::parse(lines.next()?, &mut lines))
    }

    fn parse<'t>(first: &str, rest: &mut impl Iterator<Item = &'t str>) -> Self {
        if !first.ends_with(['{', '[', '(']) {
            return match first {
                "None" => Self::Blank("unset".to_owned()),
                "\"\"" | "b\"\"" | "[]" | "{}" | "0" | "0.0" | "false" => Self::Blank(first.into()),
                _ => Self::Leaf(first.to_owned()),
            };
        }
        let mut members = Vec::new();
        while let Some(line) = rest.next().filter(|line| !["}", "]", ")"].contains(line)) {
            let (step, value) = match (first, split_label(line)) {
                ("{", Some((key, value))) => (format!("[{key}]"), value),
                (_, Some((field, value))) => {
                    (format!(".{}", field.trim_start_matches("r#")), value)
                }
                (_, None) => (format!("[{}]", members.len()), line),
            };
            // Only a struct's field can be left out. A zero in `Some` or in a list was set.
            let is_field = step.starts_with('.');
            members.push(match Self::parse(value, rest) {
                Self::Blank(text) if !is_field => (step, Self::Leaf(text)),
                tree => (step, tree),
            });
        }
        match (first, first.strip_suffix('('), &mut members[..]) {
            ("Some(", _, [_]) => return members.remove(0).1,
            // A member of a oneof.
            (_, Some(variant), [(step, _)]) => *step = format!(".{}", heck::AsSnakeCase(variant)),
            ("{", ..) => members.sort_by(|a, b| a.0.cmp(&b.0)),
            _ => {}
        }
        Self::as_numbers(first, &members).unwrap_or(Self::Branch(members))
    }

    /// `bytes` print as a list of numbers, which is one value and often text.
    fn as_numbers(opening: &str, members: &[(String, Self)]) -> Option<Self> {
        let byte = |(_, member): &(String, Self)| match member {
            Self::Leaf(number) if opening == "[" => number.parse::<u8>().ok(),
            _ => None,
        };
        let bytes: Vec<u8> = members.iter().map(byte).collect::<Option<_>>()?;
        let is_printable = bytes.iter().all(|byte| (b' '..=b'~').contains(byte));
        let text = if is_printable {
            format!("b\"{}\"", bytes.escape_ascii())
        } else {
            format!("{bytes:?}")
        };
        Some(Self::Leaf(text))
    }

    /// On one line if that is short, and otherwise with a line for each field.
    pub fn printed(&self) -> String {
        let line = self.to_string();
        let Self::Branch(members) = self else { return one_line(&line) };
        if line.len() <= WIDTH {
            return line;
        }
        let members = Vec::from_iter(set_members(members));
        let shown = members
            .iter()
            .take(LINES)
            .map(|(step, tree)| one_line(&format!("{}{tree}", label(step))));
        let more = members
            .len()
            .checked_sub(LINES + 1)
            .map(|n| format!(".. {}", counted(n + 1, "more field")));
        format!("{{\n{}\n}}", indented(shown.chain(more)).join("\n"))
    }

    pub fn contrast(&self, actual: &Self, limit: usize) -> Findings {
        let mut found = Findings::default();
        contrast([Some(self), Some(actual)], "", limit, &mut found);
        found
    }
}

fn set_members(members: &[(String, Tree)]) -> impl Iterator<Item = &(String, Tree)> {
    members.iter().filter(|(_, tree)| !matches!(tree, Tree::Blank(_)))
}

fn contrast(sides: [Option<&Tree>; 2], path: &str, limit: usize, found: &mut Findings) {
    if let [Some(Tree::Branch(expected)), Some(Tree::Branch(actual))] = sides {
        let mut unpaired: HashMap<&String, &Tree> =
            actual.iter().map(|(step, tree)| (step, tree)).collect();
        for (step, tree) in expected {
            contrast([Some(tree), unpaired.remove(step)], &format!("{path}{step}"), limit, found);
        }
        for (step, tree) in actual.iter().filter(|(step, _)| unpaired.contains_key(step)) {
            contrast([None, Some(tree)], &format!("{path}{step}"), limit, found);
        }
    } else if sides[0] != sides[1] {
        if found.count < limit {
            let [expected, actual] =
                sides.map(|side| side.map_or("nothing".into(), Tree::to_string));
            let [expected, actual] = around_difference([&expected, &actual]);
            let text = format!("expected {expected}, got {actual}");
            found.differences.push(Difference::new(path.trim_start_matches('.'), text));
        }
        found.count += 1;
    }
}

/// Splits `label: value` at the first colon outside quotes.
fn split_label(line: &str) -> Option<(&str, &str)> {
    let mut is_quoted = false;
    let mut is_escaped = false;
    let colon = line.find(|c| {
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        c == ':' && !is_quoted
    })?;
    Some((&line[..colon], line[colon..].strip_prefix(": ")?))
}

fn label(step: &str) -> String {
    format!("{}: ", step.trim_start_matches('.'))
}

impl fmt::Display for Tree {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Leaf(text) | Self::Blank(text) => f.write_str(text),
            Self::Branch(members) if set_members(members).next().is_none() => f.write_str("{}"),
            Self::Branch(members) => {
                f.write_str("{")?;
                for (step, tree) in set_members(members) {
                    write!(f, " {}{tree}", label(step))?;
                }
                f.write_str(" }")
            }
        }
    }
}
