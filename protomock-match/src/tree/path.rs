//! The syntax of field paths, such as `lines[2].sku` and `labels["k"]`.

use std::fmt;

/// A list index or a map key.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Key {
    Bool(bool),
    Int(i128),
    Text(String),
}

impl Key {
    pub fn index(index: usize) -> Self {
        Self::Int(index as i128)
    }
}

impl fmt::Display for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Bool(flag) => flag.fmt(f),
            Self::Int(number) => number.fmt(f),
            // A key prints as JSON in ASCII, so that it can be pasted from any terminal into
            // `ignoring`.
            Self::Text(text) => {
                let json = serde_json::to_string(text).map_err(|_| fmt::Error)?;
                for unit in json.encode_utf16() {
                    match u8::try_from(unit) {
                        Ok(byte @ b' '..=b'~') => write!(f, "{}", char::from(byte))?,
                        _ => write!(f, "\\u{unit:04x}")?,
                    }
                }
                Ok(())
            }
        }
    }
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Step {
    Field(String),
    Entry(Key),
    /// Each element of a list or a map, which a path says by giving no index.
    EveryEntry,
}

pub(crate) fn parse(path: &str) -> Result<Vec<Step>, String> {
    let malformed = |rest: &str| {
        format!(
            "the path is malformed at {rest:?}; write it like `item.size`, `lines[2].sku` \
             or `labels[\"k\"]`"
        )
    };
    let mut steps = Vec::new();
    let mut rest = path;
    loop {
        let (name, after) = rest.split_at(rest.find(['.', '[']).unwrap_or(rest.len()));
        if name.is_empty() {
            return Err(malformed(rest));
        }
        steps.push(Step::Field(name.to_owned()));
        rest = after;
        while let Some(inside) = rest.strip_prefix('[') {
            let (key, after) = parse_key(inside).ok_or_else(|| malformed(rest))?;
            steps.push(Step::Entry(key));
            rest = after;
        }
        if rest.is_empty() {
            return Ok(steps);
        }
        rest = rest.strip_prefix('.').ok_or_else(|| malformed(rest))?;
    }
}

/// Reads a key and its closing bracket.
fn parse_key(text: &str) -> Option<(Key, &str)> {
    if text.starts_with('"') {
        let mut strings = serde_json::Deserializer::from_str(text).into_iter::<String>();
        let key = Key::Text(strings.next()?.ok()?);
        return Some((key, text[strings.byte_offset()..].strip_prefix(']')?));
    }
    let (key, rest) = text.split_once(']')?;
    let key = key.parse().map(Key::Int).or_else(|_| key.parse().map(Key::Bool));
    Some((key.ok()?, rest))
}

/// Whether `outer` names `inner` or something that holds it.
pub(crate) fn covers(outer: &[Step], inner: &[Step]) -> bool {
    let includes = |(a, b): (&Step, &Step)| a == b || *a == Step::EveryEntry;
    outer.len() <= inner.len() && outer.iter().zip(inner).all(includes)
}

/// Whether the two paths have any value in common.
pub(crate) fn overlaps(one: &[Step], other: &[Step]) -> bool {
    let meet = |(a, b): (&Step, &Step)| a == b || [a, b].contains(&&Step::EveryEntry);
    one.iter().zip(other).all(meet)
}
