//! Draws what each outage did at each point, for the calls and connections at which a run failed.

use std::collections::HashMap;

use super::kind::Kind;
use super::plan::{Injection, Point};
use crate::hook::Step;
use crate::text::{counted, one_line};

pub(super) const LEGEND: &str = "a capital letter is a finding, `.` recovered, `g` gave up and was \
    allowed to, `k` is a known failure, and `?` was not tried";

const WIDTH: usize = 100;
const NAME_WIDTH: usize = 22;
/// How many calls and connections are drawn.
const SHOWN: usize = 12;

/// What became of the runs whose last outage was one cell. Of several, the greatest shows.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Mark {
    Recovered,
    GaveUp,
    Untried,
    Known,
    /// The letter of the finding.
    Failed(char),
}

impl Mark {
    fn symbol(self) -> char {
        match self {
            Self::Recovered => '.',
            Self::GaveUp => 'g',
            Self::Untried => '?',
            Self::Known => 'k',
            Self::Failed(letter) => letter,
        }
    }
}

/// Each cell has its place in the order in which cells were first marked, and its mark.
#[derive(Default)]
pub(super) struct Map(HashMap<(Kind, Point), (usize, Mark)>);

/// One point, or several messages in a row at which each outage did the same.
struct Column {
    first: Point,
    last: Option<Step>,
    marks: Vec<Option<Mark>>,
}

impl Map {
    pub fn mark(&mut self, Injection { kind, point, .. }: &Injection, mark: Mark) {
        let next = self.0.len();
        let (_, known) = self.0.entry((*kind, point.clone())).or_insert((next, mark));
        *known = mark.max(*known);
    }

    pub fn lines(&self) -> Vec<String> {
        let mut cells = Vec::from_iter(&self.0);
        cells.sort_by_key(|(_, (place, _))| *place);
        let failed = cells.iter().filter(|(_, (_, mark))| matches!(mark, Mark::Failed(_)));
        let owners = distinct(failed.map(|((_, point), _)| point.owner()));

        let mut lines = Vec::new();
        let mut last_heading = String::new();
        for owner in owners.iter().take(SHOWN) {
            let own =
                cells.iter().map(|(cell, _)| *cell).filter(|(_, point)| point.owner() == *owner);
            let mut kinds = distinct(own.clone().map(|(kind, _)| *kind));
            kinds.sort_by_key(|kind| kind.rank());
            let mut points = distinct(own.map(|(_, point)| point));
            points.sort_by_key(|point| point.step());
            for columns in wrapped(self.columns(&points, &kinds)) {
                let heading = row("", &columns, Column::title);
                if heading != last_heading {
                    lines.push(heading.clone());
                    last_heading = heading;
                }
                lines.push(ending_of(&one_line(owner)));
                lines.extend(rows(&kinds, &columns));
            }
        }
        if owners.len() > SHOWN {
            lines.push(format!(
                ".. and {} with a failure",
                counted(owners.len() - SHOWN, "more call")
            ));
        }
        lines
    }

    fn columns(&self, points: &[&Point], kinds: &[Kind]) -> Vec<Column> {
        let mut columns: Vec<Column> = Vec::new();
        for &point in points {
            let mark = |kind: &Kind| Some(self.0.get(&(*kind, point.clone()))?.1);
            let marks = Vec::from_iter(kinds.iter().map(mark));
            let step = point.step();
            match columns.last_mut() {
                Some(last) if last.marks == marks && last.is_followed_by(step) => last.last = step,
                _ => columns.push(Column { first: point.clone(), last: step, marks }),
            }
        }
        columns
    }
}

/// A row for each kind that has a mark in one of these columns.
fn rows(kinds: &[Kind], columns: &[Column]) -> Vec<String> {
    let mut rows = Vec::new();
    for (index, kind) in kinds.iter().enumerate() {
        if columns.iter().any(|column| column.marks[index].is_some()) {
            let symbol =
                |column: &Column| column.marks[index].map_or(' ', Mark::symbol).to_string();
            rows.push(row(&format!("  {kind}"), columns, symbol));
        }
    }
    rows
}

impl Column {
    fn is_followed_by(&self, step: Option<Step>) -> bool {
        matches!(
            (self.last, step),
            (Some(Step::Request(_)), Some(Step::Request(_)))
                | (Some(Step::Reply(_)), Some(Step::Reply(_)))
        )
    }

    fn title(&self) -> String {
        match (self.first.step(), self.last) {
            (Some(first), Some(last @ (Step::Request(n) | Step::Reply(n)))) if first != last => {
                format!("{first}-{n}")
            }
            (Some(step), _) => step.to_string(),
            (None, _) if self.first == Point::Startup => "listen".to_owned(),
            (None, _) => "connect".to_owned(),
        }
    }

    fn width(&self) -> usize {
        self.title().len() + 3
    }
}

/// The columns in groups that fit a line.
fn wrapped(columns: Vec<Column>) -> Vec<Vec<Column>> {
    let mut groups: Vec<Vec<Column>> = Vec::new();
    for column in columns {
        let fits = |group: &[Column]| {
            NAME_WIDTH + group.iter().map(Column::width).sum::<usize>() + column.width() <= WIDTH
        };
        match groups.last_mut() {
            Some(group) if fits(group) => group.push(column),
            _ => groups.push(vec![column]),
        }
    }
    groups
}

fn row(name: &str, columns: &[Column], text: impl Fn(&Column) -> String) -> String {
    let cells = columns.iter().map(|own| format!("{:^width$}", text(own), width = own.width()));
    format!("{name:NAME_WIDTH$}{}", String::from_iter(cells)).trim_end().to_owned()
}

/// As much of the end of `name` as fits a line.
fn ending_of(name: &str) -> String {
    match name.chars().count().checked_sub(WIDTH + 1) {
        Some(excess) => "..".chars().chain(name.chars().skip(excess + 3)).collect(),
        None => name.to_owned(),
    }
}

/// The first of each that are equal, in their order.
fn distinct<T: PartialEq>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut known = Vec::new();
    for item in items {
        if !known.contains(&item) {
            known.push(item);
        }
    }
    known
}
