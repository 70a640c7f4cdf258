//! Turns a file's bytes into plain TOML, whichever editor saved it and wherever it was pasted from.

use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use super::syntax::SyntaxError;

const CODE_PAGE: &str = "this line has a character of a legacy code page, and nothing says \
                         which; save the file as UTF-8";

/// Leaves every line where it is, and all text in quotes as it is.
pub fn normalize(text: &str, was_utf8: bool) -> Result<String, SyntaxError> {
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    let mut plain = String::with_capacity(text.len());
    for token in Source::new(&with_plain_spaces(&text)).lex() {
        let span = token.span();
        let piece = &text[span.start()..span.end()];
        if token.kind() == TokenKind::Comment {
            continue;
        }
        let is_bare = matches!(token.kind(), TokenKind::Atom | TokenKind::Whitespace);
        match piece
            .find(char::REPLACEMENT_CHARACTER)
            .filter(|_| !was_utf8)
        {
            Some(offset) => {
                return Err(SyntaxError::at(&text, span.start() + offset, CODE_PAGE));
            }
            None if is_bare => plain.extend(piece.chars().map(to_plain)),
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
        match to_plain(character) {
            ' ' if !character.is_ascii() => plain += &" ".repeat(character.len_utf8()),
            _ => plain.push(character),
        }
    }
    plain
}

/// What was typed, before a web page or a word processor made it pretty.
fn to_plain(character: char) -> char {
    match character {
        '−' | '–' => '-',
        '\u{200b}' | '\u{2060}' | '\u{feff}' => ' ',
        _ if character.is_whitespace() => ' ',
        _ => character,
    }
}
