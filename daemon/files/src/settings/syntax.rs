//! Parses TOML, and names the usual causes of a syntax error from the line that has it.

use toml::de::DeTable;
use toml_parser::Source;
use toml_parser::lexer::TokenKind;

use crate::units::{self, Quantity};

/// The TOML parser limits brackets and dots one by one, but together they can outgrow a stack.
const MAX_DOTS_IN_KEY: usize = 16;
/// Below the parser's own limit, so that the message is ours.
const MAX_OPEN_BRACKETS: usize = 64;

pub const TOO_DEEP: &str = "this key is far longer or more deeply nested than any setting";

/// The message quotes nothing from the file.
pub struct SyntaxError {
    /// Counted from 1.
    pub line: Option<usize>,
    pub message: String,
}

impl SyntaxError {
    pub fn at(text: &str, offset: usize, message: &str) -> Self {
        Self {
            line: Some(line_at(text, offset)),
            message: message.into(),
        }
    }
}

/// The line, counted from 1, that holds the byte at `offset`.
pub fn line_at(text: &str, offset: usize) -> usize {
    let before = text.bytes().take(offset);
    1 + before.filter(|&byte| byte == b'\n').count()
}

pub fn parse(text: &str) -> Result<DeTable<'_>, SyntaxError> {
    check_nesting(text)?;
    let root = DeTable::parse(text).map_err(|error| {
        let line = error.span().map(|span| line_at(text, span.start));
        let cause = line.and_then(|line| likely_cause(text.lines().nth(line - 1)?));
        let message = cause.unwrap_or(error.message()).into();
        SyntaxError { line, message }
    })?;
    Ok(root.into_inner())
}

fn check_nesting(text: &str) -> Result<(), SyntaxError> {
    let (mut dots, mut brackets) = (0, 0_usize);
    for token in Source::new(text).lex() {
        match token.kind() {
            TokenKind::Dot => dots += 1,
            TokenKind::Equals | TokenKind::Comma | TokenKind::Newline => dots = 0,
            TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => brackets += 1,
            TokenKind::RightSquareBracket | TokenKind::RightCurlyBracket => {
                brackets = brackets.saturating_sub(1);
            }
            _ => {}
        }
        if dots > MAX_DOTS_IN_KEY || brackets > MAX_OPEN_BRACKETS {
            return Err(SyntaxError::at(text, token.span().start(), TOO_DEEP));
        }
    }
    Ok(())
}

fn likely_cause(line: &str) -> Option<&'static str> {
    let is_toml = |line: &str| DeTable::parse(line).is_ok();
    let value = line.split_once('=').map_or("", |(_, value)| value.trim());
    let is_quantity = |value: &str| {
        let is_rate = units::sample_rate(value).is_ok() || Quantity::ChipRate.parse(value).is_ok();
        is_rate || units::duration(value).is_ok()
    };
    if is_toml(line) {
        // It clashes with another line, as a duplicate key does, and the parser says how.
        None
    } else if line.trim_start().starts_with("```") {
        Some("this is a Markdown fence; remove the lines with ```")
    } else if line.contains(['“', '”', '„', '‘', '’', '«', '»']) {
        Some("this line has curly quotes; use straight ones, \" or '")
    } else if value.starts_with('"') && is_toml(&line.replace('\\', "/")) {
        Some("a backslash is special between double quotes; use single ones, as in 'a\\b'")
    } else if value.contains(',') && is_quantity(&value.replace(',', "")) {
        Some("a number takes no comma: write decimals with a point, and thousands with nothing")
    } else if value.parse::<f64>().is_err() && is_quantity(value) && !value.contains('_') {
        Some("a number with a unit needs quotes, as in \"915 MHz\" or \"30s\"")
    } else {
        None
    }
}
