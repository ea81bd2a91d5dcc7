//! Which fields a message in text format writes. The parser cannot say: it drops a written zero.

use crate::tree::value::MAX_DEPTH;

/// The fields of one message, in the order of the text, and one entry for each element of a list.
pub(crate) type Outline<'t> = Vec<(&'t str, Written<'t>)>;

pub(crate) enum Written<'t> {
    /// Its text, which is empty for `[]`.
    Scalar(&'t str),
    Message(Outline<'t>),
}

pub(crate) struct Scanned<'t> {
    pub outline: Outline<'t>,
    /// Where a list follows its name with no colon, which the format allows and the parser does not.
    pub bare_lists: Vec<usize>,
}

/// Outlines any text, and leaves syntax errors to the parser. Fails with the offset at which the text
/// is nested too deeply, since the parser would run out of stack there.
pub(crate) fn scan(text: &str) -> Result<Scanned<'_>, usize> {
    let mut scanner = Scanner { text, at: 0, bare_lists: Vec::new() };
    let outline = scanner.fields(0)?;
    Ok(Scanned { outline, bare_lists: scanner.bare_lists })
}

/// The text between the brace at the start of `text` and its partner.
pub fn inside_braces(text: &str) -> Option<&str> {
    let mut scanner = Scanner { text, at: 1, bare_lists: Vec::new() };
    text.starts_with('{').then(|| scanner.fields(0).ok())??;
    text[1..scanner.at].strip_suffix('}')
}

struct Scanner<'t> {
    text: &'t str,
    at: usize,
    bare_lists: Vec<usize>,
}

impl<'t> Scanner<'t> {
    fn fields(&mut self, depth: usize) -> Result<Outline<'t>, usize> {
        if depth > MAX_DEPTH {
            return Err(self.at - 1);
        }
        let mut outline = Outline::new();
        while self.peek().is_some() && !self.take(b"}>") {
            let name = self.name();
            let has_colon = self.take(b":");
            if self.take(b"[") {
                if !has_colon {
                    self.bare_lists.push(self.at - 1);
                }
                self.list(name, &mut outline, depth)?;
            } else {
                outline.push((name, self.value(depth)?));
            }
            self.take(b",;");
        }
        Ok(outline)
    }

    fn list(&mut self, name: &'t str, into: &mut Outline<'t>, depth: usize) -> Result<(), usize> {
        if self.peek() == Some(b']') {
            into.push((name, Written::Scalar("")));
        }
        while self.peek().is_some() && !self.take(b"]") {
            into.push((name, self.value(depth)?));
            self.take(b",");
        }
        Ok(())
    }

    /// Reads a field's name. The name of an extension, or of the type in an `Any`, keeps its brackets.
    fn name(&mut self) -> &'t str {
        let start = self.at;
        if self.take(b"[") {
            while self.peek().is_some() && !self.take(b"]") {
                self.word();
            }
        } else {
            self.word();
        }
        &self.text[start..self.at]
    }

    fn value(&mut self, depth: usize) -> Result<Written<'t>, usize> {
        if self.take(b"{<") {
            return self.fields(depth + 1).map(Written::Message);
        }
        let start = self.at;
        self.take(b"-");
        if !matches!(self.peek(), Some(b'"' | b'\'')) {
            self.word();
            return Ok(Written::Scalar(&self.text[start..self.at]));
        }
        while let Some(quote @ (b'"' | b'\'')) = self.peek() {
            self.at += 1;
            let mut is_escaped = false;
            self.skip_while(|c| {
                let is_inside = is_escaped || c != char::from(quote);
                is_escaped = !is_escaped && c == '\\';
                is_inside
            });
            self.take(&[quote]);
        }
        Ok(Written::Scalar(&self.text[start..self.at]))
    }

    /// Reads one token. It takes at least one character, so that reading always comes to an end.
    fn word(&mut self) {
        let mut is_first = true;
        self.skip_while(|c| {
            std::mem::take(&mut is_first) || c.is_ascii_alphanumeric() || "_.+-".contains(c)
        });
    }

    fn take(&mut self, any_of: &[u8]) -> bool {
        let is_there = self.peek().is_some_and(|byte| any_of.contains(&byte));
        self.at += usize::from(is_there);
        is_there
    }

    /// Moves past blanks and comments.
    fn peek(&mut self) -> Option<u8> {
        let mut is_comment = false;
        self.skip_while(|c| {
            is_comment = c != '\n' && (is_comment || c == '#');
            is_comment || c.is_ascii_whitespace() || c == '\x0b'
        });
        self.text.as_bytes().get(self.at).copied()
    }

    fn skip_while(&mut self, mut goes_on: impl FnMut(char) -> bool) {
        let rest = &self.text[self.at..];
        self.at += rest.find(|c| !goes_on(c)).unwrap_or(rest.len());
    }
}
