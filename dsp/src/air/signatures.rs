//! A user's own signatures, and their text form.

use std::fmt::Write;
use std::sync::Arc;

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

/// Why some rows of chips are no codebook.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{problem}", row.map_or(String::new(), |row| format!("{} {row}: ", if *is_text { "line" } else { "row" })))]
#[non_exhaustive]
pub struct SignaturesError {
    /// The line of a text or the row of an array that is at fault, from 1.
    pub row: Option<usize>,
    is_text: bool,
    problem: String,
}

/// The signatures of ids 1 and up, for [`CodeFamily::Custom`](crate::CodeFamily). Clones share the chips.
///
/// With serde it is its text, so it is stored by content.
///
/// ```
/// use rollcall_dsp::{CodeFamily, Profile, Signatures};
///
/// let mut profile = Profile::default();
/// profile.code = CodeFamily::Custom;
/// profile.signatures = Some(Signatures::from_text("0000011001010\n0101001110011 # id 2\n")?);
/// profile.nodes = 2;
/// profile.validate()?;
/// assert_eq!(profile.period_chips(), 13);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Signatures {
    /// As they were given, but for bits, which are chips of +1 and -1.
    chips: Arc<[Complex32]>,
    length: usize,
}

impl Signatures {
    /// The most chips that all signatures may have together.
    pub const MAX_CHIPS: usize = 1 << 20;

    /// One signature for each row. If every value is 0 or 1 they are bits, and bit 0 is chip +1.
    pub fn from_rows<R: AsRef<[Complex32]>>(
        rows: impl IntoIterator<Item = R>,
    ) -> Result<Self, SignaturesError> {
        let mut builder = Builder::default();
        for (number, row) in (1..).zip(rows) {
            builder.add(number, row.as_ref().iter().map(|&chip| Ok(chip)))?;
        }
        builder.finish()
    }

    /// One signature a line: a run of 0 and 1, or real or complex chips between commas, semicolons or
    /// spaces, as in `0.7-0.7j`, `1+2i` or `(1+0j)`. `#` starts a comment.
    pub fn from_text(text: &str) -> Result<Self, SignaturesError> {
        let mut builder = Builder {
            is_text: true,
            ..Builder::default()
        };
        let text = text.trim_start_matches('\u{feff}');
        let lines = text.split(if text.contains('\n') { '\n' } else { '\r' });
        for (number, line) in (1..).zip(lines) {
            let line = line.split('#').next().unwrap_or_default();
            let line = line.trim_matches(|c: char| c.is_whitespace() || "\",;[]".contains(c));
            if line.is_empty() {
                continue;
            }
            if line.bytes().all(|byte| b"01".contains(&byte)) {
                builder.add(
                    number,
                    line.bytes().map(|bit| Ok(f32::from(bit - b'0').into())),
                )?;
                builder.bit_rows.push(builder.rows.len() - 1);
            } else {
                builder.add(number, fields(line).iter().map(|field| parse_chip(field)))?;
            }
        }
        builder.finish()
    }

    /// How many there are.
    pub fn count(&self) -> usize {
        self.chips.len() / self.length
    }

    /// The chips in each.
    pub fn length(&self) -> usize {
        self.length
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &[Complex32]> {
        self.chips.chunks(self.length)
    }

    /// Whether each has just two values, one the other's negative, and real.
    pub(crate) fn are_binary(&self) -> bool {
        self.rows().all(|row| {
            row.iter()
                .all(|chip| chip.im == 0.0 && chip.re.abs() == row[0].re.abs())
        })
    }
}

impl std::fmt::Debug for Signatures {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{} signatures of {} chips", self.count(), self.length)
    }
}

impl TryFrom<String> for Signatures {
    type Error = SignaturesError;

    fn try_from(text: String) -> Result<Self, SignaturesError> {
        Self::from_text(&text)
    }
}

/// The one text that [`Signatures::from_text`] reads back as the same signatures.
impl From<Signatures> for String {
    fn from(signatures: Signatures) -> Self {
        let mut text = Self::new();
        for row in signatures.rows() {
            let are_bits = row
                .iter()
                .all(|chip| chip.im == 0.0 && chip.re.abs() == 1.0);
            for (index, chip) in row.iter().enumerate() {
                let comma = if index == 0 { "" } else { "," };
                // Adding zero drops the sign of a zero. Writing to a string cannot fail.
                _ = match are_bits {
                    true => write!(text, "{}", u8::from(chip.re < 0.0)),
                    false => write!(text, "{comma}{:?}{:+?}j", chip.re + 0.0, chip.im + 0.0),
                };
            }
            text.push('\n');
        }
        text
    }
}

#[derive(Default)]
struct Builder {
    is_text: bool,
    chips: Vec<Complex32>,
    /// The number of each row, and the indices of those that were written as a run of bits.
    rows: Vec<usize>,
    bit_rows: Vec<usize>,
    length: usize,
}

impl Builder {
    fn error(&self, row: impl Into<Option<usize>>, problem: String) -> SignaturesError {
        SignaturesError {
            row: row.into(),
            is_text: self.is_text,
            problem,
        }
    }

    fn add(
        &mut self,
        number: usize,
        chips: impl Iterator<Item = Result<Complex32, String>>,
    ) -> Result<(), SignaturesError> {
        let first = self.chips.len();
        for (position, chip) in (1..).zip(chips) {
            let chip =
                chip.map_err(|problem| self.error(number, format!("chip {position} {problem}")))?;
            if !chip.is_finite() {
                return Err(self.error(number, format!("chip {position} is not a finite number")));
            }
            if self.chips.len() == Signatures::MAX_CHIPS {
                let limit = Signatures::MAX_CHIPS;
                return Err(self.error(
                    number,
                    format!("the signatures may have {limit} chips in all"),
                ));
            }
            self.chips.push(chip);
        }
        let length = self.chips.len() - first;
        if length < 2 {
            return Err(self.error(
                number,
                "a signature needs two chips or more: put each in a row, not a column".into(),
            ));
        }
        if self.length != 0 && length != self.length {
            let problem = format!(
                "it has {length} chips, but the first signature has {}",
                self.length
            );
            return Err(self.error(number, problem));
        }
        self.length = length;
        self.rows.push(number);
        Ok(())
    }

    fn finish(mut self) -> Result<Signatures, SignaturesError> {
        if self.rows.is_empty() {
            return Err(self.error(None, "there is no signature in it".into()));
        }
        let all_bits = self
            .chips
            .iter()
            .all(|chip| [Complex32::ZERO, Complex32::ONE].contains(chip));
        let mut chips = std::mem::take(&mut self.chips);
        for (index, row) in chips.chunks_mut(self.length).enumerate() {
            if row.iter().all(|chip| *chip == Complex32::ZERO) {
                return Err(self.error(self.rows[index], "it is all zeros".into()));
            }
            if all_bits || self.bit_rows.binary_search(&index).is_ok() {
                row.iter_mut()
                    .for_each(|chip| *chip = (1.0 - 2.0 * chip.re).into());
            }
        }
        let mut seen = std::collections::HashMap::new();
        for (row, &number) in chips.chunks(self.length).zip(&self.rows) {
            let bits: Vec<_> = row
                .iter()
                .map(|chip| [chip.re, chip.im].map(|part| (part + 0.0).to_bits()))
                .collect();
            if let Some(earlier) = seen.insert(bits, number) {
                let kind = if self.is_text { "line" } else { "row" };
                return Err(self.error(number, format!("it is the same as {kind} {earlier}")));
            }
        }
        Ok(Signatures {
            chips: chips.into(),
            length: self.length,
        })
    }
}

/// A line's chips as text, without spaces. Between semicolons, a comma is a decimal point.
fn fields(line: &str) -> Vec<String> {
    let bare = |field: &str| field.replace(|c: char| c.is_whitespace() || "\"()".contains(c), "");
    if line.contains(';') {
        return line
            .split(';')
            .map(|field| bare(field).replace(',', "."))
            .collect();
    }
    if line.contains(',') {
        return line.split(',').map(bare).collect();
    }
    // MATLAB puts spaces around the sign of an imaginary part.
    let joined = line.replace(" + ", "+").replace(" - ", "-");
    joined.split_whitespace().map(bare).collect()
}

fn parse_chip(field: &str) -> Result<Complex32, String> {
    // Older numpy writes a negative imaginary part as `+-`.
    let text = field.replace("+-", "-").replace('\u{2212}', "-");
    let number = |text: &str| text.parse::<f32>().ok();
    let chip = match text.strip_suffix(['i', 'j', 'I', 'J']) {
        None => number(&text).map(Complex32::from),
        Some(text) => {
            let mut signs = text.rmatch_indices(['+', '-']).map(|(at, _)| at);
            let (re, im) = text.split_at(
                signs
                    .find(|&at| !text[..at].ends_with(['e', 'E']))
                    .unwrap_or(0),
            );
            let re = if re.is_empty() { Some(0.0) } else { number(re) };
            let im = if ["", "+", "-"].contains(&im) {
                number(&format!("{im}1"))
            } else {
                number(im)
            };
            re.zip(im).map(|(re, im)| Complex32::new(re, im))
        }
    };
    let shown: String = field.chars().take(24).collect();
    chip.ok_or_else(|| format!("is {shown:?}, which is not a number like 1, -0.5 or 0.7-0.7j"))
}
