//! Turns a file's bytes into plain TOML, whichever editor saved it and wherever it was pasted from.

use toml_parser::Source;
use toml_parser::lexer::TokenKind;

/// The TOML parser limits brackets and dots one by one, but together they can outgrow a stack.
const MAX_DOTS_IN_KEY: usize = 16;

pub const TOO_DEEP: &str = "this key is far longer or more deeply nested than any setting";
const CODE_PAGE: &str = "this line has a character of a legacy code page, and nothing says \
                         which; save the file as UTF-8";

/// A fault, and its line counted from 1.
pub struct Untidy(pub usize, pub &'static str);

/// Leaves every line where it is, and all text in quotes as it is.
pub fn tidy(text: &str, is_code_page: bool) -> Result<String, Untidy> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let mut plain = String::with_capacity(text.len());
    let mut dots = 0;
    for token in Source::new(&with_plain_spaces(&text)).lex() {
        let span = token.span();
        let piece = &text[span.start()..span.end()];
        let fault = |offset, cause| Err(Untidy(line_at(&text, span.start() + offset), cause));
        match token.kind() {
            TokenKind::Comment => continue,
            TokenKind::Dot if dots == MAX_DOTS_IN_KEY => return fault(0, TOO_DEEP),
            TokenKind::Dot => dots += 1,
            TokenKind::Equals | TokenKind::Comma | TokenKind::Newline => dots = 0,
            _ => {}
        }
        let is_bare = matches!(token.kind(), TokenKind::Atom | TokenKind::Whitespace);
        match piece.find(|c: char| !c.is_ascii()) {
            Some(offset) if is_code_page => return fault(offset, CODE_PAGE),
            Some(_) if is_bare => plain.extend(piece.chars().map(typed)),
            _ => plain += piece,
        }
    }
    Ok(plain)
}

/// The lexer would take a non-breaking space, and the quote after it, for part of a word. Every
/// byte keeps its offset.
fn with_plain_spaces(text: &str) -> String {
    let mut plain = String::with_capacity(text.len());
    for character in text.chars() {
        match typed(character) {
            ' ' if !character.is_ascii() => plain += &" ".repeat(character.len_utf8()),
            _ => plain.push(character),
        }
    }
    plain
}

/// What was typed, before a web page or a word processor made it pretty.
fn typed(character: char) -> char {
    match character {
        '−' | '–' => '-',
        '\u{200b}' | '\u{2060}' | '\u{feff}' => ' ',
        _ if character.is_whitespace() => ' ',
        _ => character,
    }
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    let before = text.bytes().take(offset);
    1 + before.filter(|&byte| byte == b'\n').count()
}
