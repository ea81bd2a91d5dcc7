//! Carries explanations through the `predicates` crate's reflection, so that they survive `and`,
//! `or`, `not` and `boxed`.

use std::fmt::Display;
use std::iter;

use predicates::Predicate;
use predicates::reflection::{Case, Child, Parameter, PredicateReflection, Product};

use crate::print::findings::Findings;
use crate::schema::registry::{TypeKey, schema_of};
use crate::text::{around_difference, counted, one_line};

/// How many differences a report prints for one matcher.
const LINE_LIMIT: usize = 10;

/// The product that holds one line of an explanation.
const LINE: &str = "difference";
/// The product that holds the number of lines left out.
const OMITTED: &str = "further differences";
/// The product that holds a change to the test which would do away with differences.
const REMEDY: &str = "remedy";
/// The parameter of a matcher whose own text never shows a redacted field.
const DISCREET: &str = "redacts";
/// The parameter that says why a matcher must not be used.
const FLAW: &str = "rejected";

/// How the `predicates` crate begins a description, with its name for the matched value.
const SUBJECTS: [&str; 3] = ["var == ", "var ", "var."];
const HIDDEN: &str = "a predicate (not shown: it could print a field marked debug_redact)";

/// Whether the matched value may hold a field marked `debug_redact`. Other crates' predicates print
/// with `Debug`, so their text is then left out.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Secrecy {
    Open,
    Secret,
}

impl Secrecy {
    pub fn of<T: ?Sized + 'static>() -> Self {
        Self::when(schema_of(TypeKey::of::<T>()).is_some_and(|schema| schema.has_secrets()))
    }

    pub fn when(is_secret: bool) -> Self {
        if is_secret { Self::Secret } else { Self::Open }
    }
}

/// Why a value does not match.
#[derive(Default, Debug)]
pub struct Explanation {
    lines: Vec<String>,
    omitted: usize,
    remedies: Vec<String>,
}

impl Explanation {
    pub fn of(line: impl Display) -> Self {
        Self::from_iter([line])
    }

    pub fn push(&mut self, line: impl Display) {
        if self.lines.len() < LINE_LIMIT {
            self.lines.push(line.to_string());
        } else {
            self.omitted += 1;
        }
    }

    pub fn append(&mut self, prefix: &str, other: Self) {
        for line in &other.lines {
            self.push(format_args!("{prefix}{line}"));
        }
        self.omitted += other.omitted;
        for remedy in other.remedies {
            self.suggest(remedy);
        }
    }

    pub fn suggest(&mut self, remedy: String) {
        if self.remedies.len() < LINE_LIMIT && !self.remedies.contains(&remedy) {
            self.remedies.push(remedy);
        }
    }

    pub fn distance(&self) -> usize {
        self.lines.len() + self.omitted
    }

    pub fn into_lines(mut self) -> Vec<String> {
        if self.omitted > 0 {
            self.lines.push(format!(".. and {}", counted(self.omitted, "more difference")));
        }
        self.lines.append(&mut self.remedies);
        self.lines
    }
}

impl From<&Findings> for Explanation {
    fn from(found: &Findings) -> Self {
        let mut explanation = Self::from_iter(found.lines());
        explanation.omitted += found.count - found.differences.len();
        for remedy in found.remedies() {
            explanation.suggest(remedy);
        }
        explanation
    }
}

impl<L: Display> FromIterator<L> for Explanation {
    fn from_iter<I: IntoIterator<Item = L>>(lines: I) -> Self {
        let mut explanation = Self::default();
        for line in lines {
            explanation.push(line);
        }
        explanation
    }
}

/// The body of `find_case` for each of protomock's matchers.
pub(super) fn case_for<'a>(
    matcher: &'a dyn PredicateReflection,
    wanted: bool,
    holds: bool,
    why_not: impl FnOnce() -> Explanation,
) -> Option<Case<'a>> {
    let mut case = (wanted == holds).then(|| Case::new(Some(matcher), holds))?;
    if !holds {
        let Explanation { lines, omitted, remedies } = why_not();
        let lines = lines.into_iter().map(|line| Product::new(LINE, line));
        let remedies = remedies.into_iter().map(|remedy| Product::new(REMEDY, remedy));
        case = lines.chain(remedies).fold(case, Case::add_product);
        if omitted > 0 {
            case = case.add_product(Product::new(OMITTED, omitted));
        }
    }
    Some(case)
}

pub(super) type Parameters<'a> = Box<dyn Iterator<Item = Parameter<'a>> + 'a>;
pub(super) type Children<'a> = Box<dyn Iterator<Item = Child<'a>> + 'a>;

/// The `parameters` of a matcher whose own text is safe to print.
pub(super) fn discreet(flaw: Option<&String>) -> Parameters<'_> {
    let flaw = flaw.map(|flaw| Parameter::new(FLAW, flaw));
    Box::new(iter::once(Parameter::new(DISCREET, &true)).chain(flaw))
}

pub(super) fn only_child(matcher: &dyn PredicateReflection) -> Children<'_> {
    Box::new(iter::once(Child::new("matcher", matcher)))
}

/// Panics if `matcher`, or one inside it, has options that do not make sense together.
#[track_caller]
pub fn panic_if_flawed(matcher: &dyn PredicateReflection) {
    if let Some(flaw) = matcher.parameters().find(|parameter| parameter.name() == FLAW) {
        panic!("{}", flaw.value());
    }
    for child in matcher.children() {
        panic_if_flawed(child.value());
    }
}

/// Only protomock's own matchers take more than one line.
pub fn describe(matcher: &dyn PredicateReflection, secrecy: Secrecy) -> String {
    match (is_discreet(matcher), secrecy) {
        (true, _) => matcher.to_string(),
        (false, Secrecy::Secret) => HIDDEN.to_owned(),
        (false, Secrecy::Open) => one_line(&without_subject(matcher)),
    }
}

/// `> 5` for `var > 5`, also inside `and`, `or` and `not`.
fn without_subject(matcher: &dyn PredicateReflection) -> String {
    let mut text = compact(matcher);
    for child in matcher.children().filter(|child| !is_discreet(child.value())) {
        text = text.replacen(&compact(child.value()), &without_subject(child.value()), 1);
    }
    SUBJECTS.iter().find_map(|subject| text.strip_prefix(subject)).unwrap_or(&text).to_owned()
}

/// Undoes `{:#?}`, with which the `predicates` crate prints values.
fn compact(value: &dyn Display) -> String {
    let text = value.to_string();
    if !["{\n    ", "[\n    ", "(\n    "].iter().any(|opening| text.contains(opening)) {
        return text;
    }
    let lines: Vec<&str> = text.lines().map(str::trim).collect();
    let breaks =
        [(",\n}", " }"), (",\n]", "]"), (",\n)", ")"), ("[\n", "["), ("(\n", "("), ("\n", " ")];
    breaks.iter().fold(lines.join("\n"), |text, (from, to)| text.replace(from, to))
}

fn is_discreet(matcher: &dyn PredicateReflection) -> bool {
    let mut children = matcher.children().peekable();
    matcher.parameters().any(|parameter| parameter.name() == DISCREET)
        || (children.peek().is_some() && children.all(|child| is_discreet(child.value())))
}

/// It is empty if `value` matches.
pub fn explain<T: ?Sized>(matcher: &dyn Predicate<T>, value: &T, secrecy: Secrecy) -> Explanation {
    let case = matcher.find_case(false, value);
    case.map(|case| explain_case(&case, matcher, secrecy)).unwrap_or_default()
}

fn explain_case(
    case: &Case<'_>,
    parent: &dyn PredicateReflection,
    secrecy: Secrecy,
) -> Explanation {
    let matcher = case.predicate().unwrap_or(parent);
    let mut explanation = Explanation::default();
    for product in case.products() {
        match product.name() {
            LINE => explanation.push(product.value()),
            REMEDY => explanation.suggest(product.value().to_string()),
            OMITTED => explanation.omitted += product.value().to_string().parse().unwrap_or(0),
            _ => {}
        }
    }
    for (index, child) in case.children().enumerate() {
        // Several child cases explain one result only if any one of them would have changed it.
        explanation
            .append(if index > 0 { "or " } else { "" }, explain_case(child, matcher, secrecy));
    }
    if explanation.distance() > 0 {
        return explanation;
    }
    let negation = if case.result() { "anything but " } else { "" };
    let got = case.products().find(|product| product.name() == "var");
    let Some(got) = got.filter(|_| secrecy == Secrecy::Open).map(|got| compact(got.value())) else {
        return Explanation::of(format_args!("expected {negation}{}", describe(matcher, secrecy)));
    };
    let [wanted, got] = around_difference([&without_subject(matcher), &got]);
    Explanation::of(format_args!("expected {negation}{wanted}, got {got}"))
}
