//! A user's own signatures, and their text form.

mod line;
#[cfg(test)]
mod tests;

use std::fmt::Write;
use std::sync::Arc;

use num_complex::Complex32;
use serde::{Deserialize, Serialize};

use self::line::Line;

/// Why the given rows of chips are not a valid codebook.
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
/// Serde stores the signatures themselves, in their text form.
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
    /// The chips as given, except that bits are mapped to +1 and -1.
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
        let text = text.replace("\r\n", "\n");
        for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
            match Line::parse(line).map_err(|problem| builder.error(number, problem))? {
                Line::Blank => {}
                Line::Bits(run) => {
                    builder.add(number, line::bits(run))?;
                    builder.bit_rows.push(builder.rows.len() - 1);
                }
                Line::Chips(text) => builder.add(number, line::chips(text))?,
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

    /// Whether the first chips count 0, 1, 2 or 1, 2, 3, as a table's column of ids does.
    #[doc(hidden)]
    pub fn begin_with_ids(&self) -> bool {
        let firsts = Vec::from_iter(self.rows().map(|row| row[0]));
        counts_columns(&firsts) || firsts == [1.0.into(), 2.0.into()]
    }

    pub(crate) fn rows(&self) -> impl Iterator<Item = &[Complex32]> {
        self.chips.chunks(self.length)
    }

    /// Whether each signature is real and antipodal: all its chips have one magnitude.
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

/// The canonical text, which [`Signatures::from_text`] reads back as the same signatures. The names of stored
/// files derive from this text, so its format must not change.
impl From<Signatures> for String {
    fn from(signatures: Signatures) -> Self {
        // All rows take one form, since chips of 0 and 1 beside runs of bits would be read as bits.
        // A run of zeros would be refused.
        let are_bits = signatures.rows().all(|row| {
            row.iter()
                .all(|chip| chip.im == 0.0 && chip.re.abs() == 1.0)
                && row.contains(&-Complex32::ONE)
        });
        let mut text = Self::new();
        for row in signatures.rows() {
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
    /// Each row's number for error messages, and the indices of the rows that were written as a run of bits.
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
        if self.rows.is_empty() && counts_columns(&self.chips) {
            let problem = "it only numbers the columns, so remove it";
            return Err(self.error(number, problem.into()));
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

/// Whether `row` is 0, 1, 2 and so on, or 1, 2, 3, as the heading of a table may be.
fn counts_columns(row: &[Complex32]) -> bool {
    row.len() > 2
        && [Complex32::ZERO, Complex32::ONE].contains(&row[0])
        && row.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
}
