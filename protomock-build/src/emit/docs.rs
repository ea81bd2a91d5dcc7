//! Doc comments.

use proc_macro2::TokenStream;
use quote::quote;

pub(super) fn doc(text: &str) -> TokenStream {
    let lines = text.split('\n').map(|line| format!(" {line}").trim_end().to_owned());
    quote!(#(#[doc = #lines])*)
}

/// A summary, then the proto's comment.
pub(super) fn doc_with_comment(summary: &str, comment: &[String]) -> TokenStream {
    match comment_block(comment) {
        Some(block) => doc(&format!("{summary}\n\n{block}")),
        None => doc(summary),
    }
}

/// The proto's comment in a `text` block, where rustdoc finds no link, HTML or test. Returns `None` if
/// the comment is blank.
pub(super) fn comment_block(comment: &[String]) -> Option<String> {
    let lines = comment.iter().map(|line| line.strip_prefix(' ').unwrap_or(line));
    let text = lines.collect::<Vec<_>>().join("\n").replace('\t', "    ");
    let text = text.replace(|c: char| c.is_control() && c != '\n', " ");
    if text.trim().is_empty() {
        return None;
    }
    let longest_run = text.split(|c| c != '`').map(str::len).max().unwrap_or(0);
    let fence = "`".repeat(longest_run.max(2) + 1);
    Some(format!("{fence}text\n{}\n{fence}", text.trim_matches('\n')))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comment_cannot_leave_its_text_block() {
        let docs = doc_with_comment("Summary.", &[" ````".into(), " panic!()\r".into()]);

        let expected = doc("Summary.\n\n`````text\n````\npanic!()\n`````");
        assert_eq!(docs.to_string(), expected.to_string());
    }
}
