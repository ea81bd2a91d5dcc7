//! Lines up two ordered lists, so that one insertion is one difference.

use std::ops::Range;

use similar::DiffTag;
use similar::algorithms::{Capture, Compact, Replace, myers};

use super::fingerprint;
use crate::options::scope::Scope;
use crate::tree::value::Value;

/// Aligning can take quadratic time, so a longer stretch of changes is shown by position.
const ALIGNMENT_LIMIT: usize = 5_000;

/// How two elements are compared.
#[derive(Clone, Copy)]
pub(crate) struct Judge {
    pub same: fn(&Value, &Value, &Scope<'_>) -> bool,
    /// The number of differences.
    pub distance: fn(&Value, &Value, &Scope<'_>) -> usize,
}

/// Indices of two elements to compare, or of one that has no partner.
#[derive(Clone, Copy)]
pub(crate) struct Pair {
    pub expected: Option<usize>,
    pub actual: Option<usize>,
}

impl Pair {
    /// Expected elements come in their order, then the extra ones.
    pub fn place_in_diff(&self) -> (usize, Option<usize>) {
        (self.expected.unwrap_or(usize::MAX), self.actual)
    }
}

pub(crate) fn by_position(
    mut expected: impl Iterator<Item = usize>,
    mut actual: impl Iterator<Item = usize>,
) -> Vec<Pair> {
    let pairs =
        std::iter::repeat_with(|| Pair { expected: expected.next(), actual: actual.next() });
    pairs.take_while(|pair| pair.expected.or(pair.actual).is_some()).collect()
}

/// The pairs between the start and the end that both lists share.
pub(crate) fn aligned(
    expected: &[Value],
    actual: &[Value],
    scope: &Scope<'_>,
    judge: Judge,
) -> Vec<Pair> {
    let is_same = |(expected, actual): &(&Value, &Value)| (judge.same)(expected, actual, scope);
    let start = expected.iter().zip(actual).take_while(is_same).count();
    let expected = &expected[start..];
    let actual = &actual[start..];
    let end = expected.iter().rev().zip(actual.iter().rev()).take_while(is_same).count();
    let [expected, actual] =
        [expected, actual].map(|list| Vec::from_iter(&list[..list.len() - end]));

    let pairs = |expected: Range<usize>, actual: Range<usize>| {
        by_position(expected.map(|i| i + start), actual.map(|i| i + start))
    };
    let positional = pairs(0..expected.len(), 0..actual.len());
    if positional.len() > ALIGNMENT_LIMIT {
        return positional;
    }
    let [old, new] = fingerprint::of_elements(&expected, &actual, scope);
    // `capture_diff_slices` would compile every algorithm, a tenth of this crate's code.
    let mut edits = Compact::new(Replace::new(Capture::new()), &old, &new);
    let Ok(()) = myers::diff(&mut edits, &old, 0..old.len(), &new, 0..new.len());
    let mut shifted = Vec::new();
    let mut unchanged = 0;
    for operation in edits.into_inner().into_inner().into_ops() {
        let (tag, old, new) = operation.as_tag_tuple();
        unchanged += if tag == DiffTag::Equal { old.len() } else { 0 };
        shifted.extend(pairs(old, new));
    }
    let unchanged_in_place = old.iter().zip(&new).filter(|(old, new)| old == new).count();
    let shift_is_shorter = shifted.len() - unchanged < positional.len() - unchanged_in_place;
    if shift_is_shorter { shifted } else { positional }
}
