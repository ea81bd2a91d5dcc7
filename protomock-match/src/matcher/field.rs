use std::fmt;

use predicates::Predicate;
use predicates::reflection::{Case, PredicateReflection};

use super::explain::{
    Children, Explanation, Parameters, Secrecy, case_for, describe, discreet, explain, only_child,
};
use super::traits::{Matcher, ProtoMessage};
use crate::comparison::locate::locate_field;
use crate::print::render::REDACTED;
use crate::schema::registry::{TypeKey, schema_of};
use crate::text::Site;

/// Matches a message whose field, as `get` reads it, matches `matcher`. A miss names the field.
///
/// The closure needs the type of its argument. For the predicates in `predicate::str`, return a
/// `&str`.
///
/// ```
/// use protomock::{assert_that, demo::Line, field, predicate};
///
/// let line = Line { sku: "green tea".into(), count: 2 };
/// assert_that!(line, field(|line: &Line| &line.count, predicate::gt(1)));
/// assert_that!(line, field(|line: &Line| line.sku.as_str(), predicate::str::contains("tea")));
/// ```
#[track_caller]
pub fn field<T: ProtoMessage, F: fmt::Debug + ?Sized + 'static>(
    get: impl Fn(&T) -> &F + Send + Sync + 'static,
    matcher: impl Matcher<F>,
) -> impl Matcher<T> {
    Field { get: Box::new(get), matcher, site: Site::caller() }
}

struct Field<T, F: ?Sized, M> {
    get: Box<dyn Fn(&T) -> &F + Send + Sync>,
    matcher: M,
    site: Site,
}

impl<T: ProtoMessage, F: fmt::Debug + ?Sized + 'static, M: Predicate<F>> Field<T, F, M> {
    fn why_not(&self, message: &T) -> Explanation {
        // Sorted, since each decoding gives a hash map another order.
        let look = |message: &T| {
            let mut printed = format!("{:?}", (self.get)(message)).into_bytes();
            printed.sort_unstable();
            printed
        };
        let original = look(message);
        let reacts =
            |changed: &[u8]| T::decode(changed).is_ok_and(|changed| look(&changed) != original);
        let schema = schema_of(TypeKey::of::<T>());
        let located =
            schema.and_then(|schema| locate_field(&schema, &message.encode_to_vec(), &reacts));
        let (name, secrecy) = match located {
            Some(field) => (field.path, Secrecy::when(field.is_secret)),
            None => (self.unnamed(), Secrecy::of::<T>()),
        };
        let mut explanation = Explanation::default();
        if secrecy == Secrecy::Secret {
            explanation.push(format_args!("{name}: {REDACTED} does not match"));
        } else {
            let inner = explain(&self.matcher, (self.get)(message), secrecy);
            explanation.append(&format!("{name}: "), inner);
        }
        explanation
    }
}

impl<T, F: ?Sized, M> Field<T, F, M> {
    fn unnamed(&self) -> String {
        format!("the field read at {}", self.site)
    }
}

impl<T: ProtoMessage, F: fmt::Debug + ?Sized + 'static, M: Predicate<F>> Predicate<T>
    for Field<T, F, M>
{
    fn eval(&self, message: &T) -> bool {
        self.matcher.eval((self.get)(message))
    }

    fn find_case<'a>(&'a self, wanted: bool, message: &T) -> Option<Case<'a>> {
        case_for(self, wanted, self.eval(message), || self.why_not(message))
    }
}

impl<T: 'static, F: ?Sized, M: PredicateReflection> PredicateReflection for Field<T, F, M> {
    fn parameters(&self) -> Parameters<'_> {
        discreet(None)
    }

    fn children(&self) -> Children<'_> {
        only_child(&self.matcher)
    }
}

impl<T: 'static, F: ?Sized, M: PredicateReflection> fmt::Display for Field<T, F, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.unnamed())?;
        match Secrecy::of::<T>() {
            // Without a message it is unknown whether this is the redacted field.
            Secrecy::Secret => Ok(()),
            Secrecy::Open => write!(f, ": {}", describe(&self.matcher, Secrecy::Open)),
        }
    }
}
