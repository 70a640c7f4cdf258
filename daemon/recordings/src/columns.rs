//! Samples as text, one to a line: I and Q, perhaps after a time, or one complex number.

use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use crate::error::RecordingError;
use crate::format::SampleFormat;
use crate::layout::Layout;
use crate::parameters::Sourced;
use crate::stream::Stream;

pub const EXTENSIONS: [&str; 3] = ["csv", "tsv", "txt"];
/// The first sample must come within this, after any headings. No line may be longer.
pub const HEAD_BYTES: usize = 4096;
const ORIGIN: &str = "its columns of text";
const EXPECTED: &str = "I and Q, a rising time and then I and Q, or a number such as 0.5-1j";

/// Whether a stream that begins with `head` could still be text, so that more is worth waiting for.
pub fn may_begin(head: &[u8]) -> bool {
    let is_control = |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace();
    !head.is_empty() && !head.iter().any(is_control)
}

/// Raw samples may spell a line of numbers by chance, but not several and nothing else.
pub fn is_columns(head: &[u8]) -> bool {
    let head = &head[..head.len().min(HEAD_BYTES)];
    let has_numbers = |line: &&[u8]| !numbers(line).is_empty();
    may_begin(head) && lines(head).filter(has_numbers).count() >= 4
}

pub fn layout(
    path: &Path,
    mut stream: Stream,
    chosen: Option<SampleFormat>,
) -> Result<Layout, RecordingError> {
    if chosen.is_some_and(|format| format != SampleFormat::CF32_LE) {
        return Err(RecordingError::Container {
            message: format!("{path:?} holds its samples as text; leave out --format"),
            is_bad_call: true,
        });
    }
    let head = (stream.peek(HEAD_BYTES)).map_err(RecordingError::reading(path))?;
    let (headings, columns) = survey(head).ok_or_else(|| {
        RecordingError::faulty(
            path,
            format!("its lines do not hold {EXPECTED}, as UTF-8 text"),
        )
    })?;
    let rows = Rows {
        input: BufReader::with_capacity(1 << 16, stream),
        headings,
        columns,
        line: Vec::new(),
        line_number: 0,
        decoded: io::Cursor::default(),
    };
    let stream = Stream::of_reader(rows, path).map_err(RecordingError::reading(path))?;
    let mut layout = Layout::raw(path.into(), stream);
    layout.parameters.format = Sourced::stated(Some(SampleFormat::CF32_LE), ORIGIN);
    Ok(layout)
}

fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split_inclusive(|&byte| byte == b'\n')
}

/// The number of lines before the samples, and of columns in a line of samples.
fn survey(head: &[u8]) -> Option<(u64, usize)> {
    let rows: Vec<Vec<f64>> = lines(head).map(numbers).collect();
    let first = rows.iter().position(|row| row.len() >= 2)?;
    let columns = rows[first].len();
    let whole = rows[first..].iter().filter(|row| row.len() == columns);
    let is_timed = columns == 3 && whole.map(|row| row[0]).is_sorted();
    (columns == 2 || is_timed).then_some((first as u64, columns))
}

/// The numbers in a line, of which a complex one gives two. None if it holds anything else.
fn numbers(line: &[u8]) -> Vec<f64> {
    let line = String::from_utf8_lossy(line);
    // Where the comma is the decimal point, spreadsheets separate cells with semicolons or tabs.
    let has_decimal_comma = line.contains([';', '\t']) && !line.contains(",\t");
    let line = line.replace(',', if has_decimal_comma { "." } else { " " });
    let is_gap = |c: char| c.is_whitespace() || matches!(c, ';' | '"' | '(' | ')' | '\u{feff}');
    let mut numbers = Vec::new();
    for word in line.split(is_gap).filter(|word| !word.is_empty()) {
        if let Ok(number) = word.parse() {
            numbers.push(number);
        } else if let Some(parts) = complex(word) {
            numbers.extend(parts);
        } else {
            return Vec::new();
        }
    }
    numbers
}

/// As Python and MATLAB write one: `1e-3-2e-3j`.
fn complex(word: &str) -> Option<[f64; 2]> {
    let word = word.strip_suffix(['i', 'j'])?;
    word.rmatch_indices(['+', '-'])
        .find_map(|(at, _)| Some([word[..at].parse().ok()?, word[at..].parse().ok()?]))
}

/// Reads as `cf32_le`.
struct Rows {
    input: BufReader<Stream>,
    headings: u64,
    columns: usize,
    line: Vec<u8>,
    line_number: u64,
    decoded: io::Cursor<Vec<u8>>,
}

impl Rows {
    /// False at the end of the text.
    fn decode_line(&mut self) -> io::Result<bool> {
        self.line.clear();
        let mut input = (&mut self.input).take(HEAD_BYTES as u64);
        let length = input.read_until(b'\n', &mut self.line)?;
        self.line_number += 1;
        let is_blank = matches!(self.line.trim_ascii(), [] | [b'#' | b'%', ..]);
        if is_blank || self.line_number <= self.headings {
            return Ok(length > 0);
        }
        let (row, number) = (numbers(&self.line), self.line_number);
        if row.len() == self.columns && length < HEAD_BYTES {
            let parts = row[self.columns - 2..].iter();
            (self.decoded.get_mut()).extend(parts.flat_map(|&part| (part as f32).to_le_bytes()));
        } else if length < HEAD_BYTES && !self.line.ends_with(b"\n") {
            tracing::warn!("the text ends in the middle of line {number}, which is left out");
        } else {
            let columns = self.columns;
            return Err(io::Error::other(format!(
                "line {number} is not {columns} numbers like those before it; mend or remove it"
            )));
        }
        Ok(true)
    }
}

impl Read for Rows {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.decoded.fill_buf()?.is_empty() {
            self.decoded = io::Cursor::default();
            // What has come is passed on before we wait for more.
            while self.decode_line()?
                && (self.decoded.get_ref().is_empty() || self.input.buffer().contains(&b'\n'))
            {
            }
        }
        self.decoded.read(out)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::RecordingSettings;
    use crate::testing::*;

    #[test]
    fn each_way_of_writing_a_row_gives_the_sample_under_any_name() {
        for (heading, row) in [
            ("", "0.5 -0.25\n"),
            ("\u{feff}I,Q\r\n", "0.5, -0.25\r\n"),
            ("# 2 columns\n\n", "\"0,5\";\"-0,25\"\n"),
            ("time\ti\tq\n", "0\t5e-1\t-.25\n"),
            ("", " (5.0e-01-2.5e-01j)\n"),
        ] {
            let text = heading.to_owned() + &row.repeat(9000);
            for name in ["a.csv", "a.dat"] {
                let heard = read_with(&[(name, text.trim_end().as_bytes())], at_1_msps());
                assert!(heard.unwrap().samples == [SAMPLE; 9000], "{row}");
            }
        }
    }

    #[test]
    fn a_last_line_that_was_cut_is_left_out() {
        let heard = read_with(&[("a.txt", b"0.5 -0.25\n0.5 -")], at_1_msps());
        assert_eq!(heard.unwrap().samples, [SAMPLE]);
    }

    #[test]
    fn other_text_is_refused() {
        for (text, fragment) in [
            ("1 2\n3 4\n5\n6 7\n", "line 3"),
            (&format!("1 2\n{}", "3".repeat(9000)), "line 2"),
            ("1\n2\n3\n", "I and Q"),
            ("3 1 1\n2 1 1\n", "rising time"),
            ("Dear reader\n", "I and Q"),
        ] {
            assert_refused(
                read_with(&[("a.txt", text.as_bytes())], at_1_msps()),
                fragment,
            );
        }
        let settings = RecordingSettings {
            format: Some(SampleFormat::CI16_LE),
            ..at_1_msps()
        };
        assert_refused(
            read_with(&[("a", &b"1 2\n".repeat(9))], settings),
            "as text",
        );
    }
}
