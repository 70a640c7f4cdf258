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
        let text = text.replace("\r\n", "\n");
        for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
            let line = without_comment(line).map_err(|problem| builder.error(number, problem))?;
            let line = line.trim_matches(|c: char| c.is_whitespace() || ",;[]".contains(c));
            let bare = line.trim_matches(|c: char| c.is_whitespace() || "\",;".contains(c));
            // MATLAB's comment, and a spreadsheet's note of its separator.
            if bare.is_empty() || bare.starts_with('%') || bare.starts_with("sep=") {
                continue;
            }
            if is_run_of_bits(bare) {
                let bits = bare.bytes().filter(|&byte| byte != b' ');
                builder.add(number, bits.map(|bit| Ok(f32::from(bit - b'0').into())))?;
                builder.bit_rows.push(builder.rows.len() - 1);
            } else {
                builder.add(number, fields(line).map(parse_chip))?;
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

/// The one text that [`Signatures::from_text`] reads back as the same signatures. Stored files are
/// named after it, so it never changes.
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

/// Refuses the marks of a spreadsheet that would otherwise drop a row or a sign unnoticed.
fn without_comment(line: &str) -> Result<&str, String> {
    const CELL_ERRORS: [&str; 7] = ["N/A", "DIV/0!", "NAME?", "NULL!", "NUM!", "REF!", "VALUE!"];
    let (line, comment) = line.split_once('#').unwrap_or((line, ""));
    if let Some(error) = CELL_ERRORS.iter().find(|error| comment.starts_with(*error)) {
        return Err(format!("a cell holds the error #{error}"));
    }
    let mut bracketed = line
        .split('(')
        .skip(1)
        .filter_map(|rest| rest.split_once(')'));
    if bracketed.any(|(inner, _)| inner.replace(',', ".").parse::<f32>().is_ok()) {
        return Err(
            "a real number in brackets may be a negative one: write its sign instead".into(),
        );
    }
    Ok(line)
}

/// Bits may stand in groups, as in `0110 1001`. Single digits are numbers, like those of other lines.
fn is_run_of_bits(line: &str) -> bool {
    line.bytes().all(|byte| b"01 ".contains(&byte)) && line.split(' ').any(|group| group.len() > 1)
}

/// Whether `row` is 0, 1, 2 and so on, or 1, 2, 3, as the heading of a table may be.
fn counts_columns(row: &[Complex32]) -> bool {
    row.len() > 2
        && [Complex32::ZERO, Complex32::ONE].contains(&row[0])
        && row.windows(2).all(|pair| pair[1] == pair[0] + 1.0)
}

/// A line's chips as text. Between semicolons or tabs, or in quotes, a comma is a decimal point.
fn fields(line: &str) -> Box<dyn Iterator<Item = String> + '_> {
    // A spreadsheet quotes a whole line that it took for one cell.
    let inner = line
        .strip_prefix('"')
        .and_then(|line| line.strip_suffix('"'));
    let line = inner.filter(|inner| !inner.contains('"')).unwrap_or(line);
    let separator = if line.contains(';') {
        ';'
    } else if has_decimal_commas_between_tabs(line) {
        '\t'
    } else if line.contains(',') {
        ','
    } else {
        return Box::new(words(line));
    };
    let mut is_quoted = false;
    let fields = line.split(move |c| {
        is_quoted ^= c == '"';
        c == separator && !is_quoted
    });
    // Spaces go only before a sign, so that two numbers in one field are refused.
    Box::new(fields.map(|field| {
        let field = Vec::from_iter(words(field).take(3)).join(" ");
        field
            .replace(',', ".")
            .replace(" +", "+")
            .replace(" -", "-")
    }))
}

fn has_decimal_commas_between_tabs(line: &str) -> bool {
    let mut after_commas = line.split(',').skip(1);
    line.contains(',')
        && line.contains('\t')
        && after_commas.all(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
}

/// Splits at spaces, but for those that MATLAB puts around the sign of an imaginary part.
fn words(text: &str) -> impl Iterator<Item = String> {
    let words = text.split(|c: char| c.is_whitespace() || "\"()".contains(c));
    let mut words = words.filter(|word| !word.is_empty()).peekable();
    std::iter::from_fn(move || {
        let mut word = words.next()?.to_owned();
        if let Some(sign) = words.next_if(|next| ["+", "-"].contains(next)) {
            word.extend([sign, words.next().unwrap_or_default()]);
        }
        Some(word)
    })
}

fn parse_chip(field: String) -> Result<Complex32, String> {
    if let Ok(bit) = field.to_ascii_lowercase().parse::<bool>() {
        return Ok(f32::from(bit).into());
    }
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

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn chips(text: &str) -> Vec<(f32, f32)> {
        let signatures =
            Signatures::from_text(text).unwrap_or_else(|error| panic!("{text:?}: {error}"));
        assert_eq!(signatures.count(), 2, "{text:?}");
        signatures
            .chips
            .iter()
            .map(|chip| (chip.re, chip.im))
            .collect()
    }

    #[test]
    fn bits_are_the_same_however_they_are_written() {
        let expected = [1.0, -1.0, -1.0, 1.0, -1.0, -1.0, -1.0, 1.0].map(|re| (re, 0.0));
        for text in [
            "0110\n1110",
            "\u{feff}# ids\r\n0110 # one\r\n\r\n1110\r\n",
            "% MATLAB\r01 10\r11 10\n",
            "0,1,1,0\n1,1,1,0",
            "0 1 1 0\n1\t1\t1\t0",
            "0.0e+00 1.0e+00 1.0e+00 0.0e+00\n1.0e+00 1.0e+00 1.0e+00 0.0e+00",
            "sep=;\n\"0110\";;\n;;\n\"1110\";;",
            "FALSE,TRUE,TRUE,FALSE\nTrue,True,True,False",
            "[[ 1 -1 -1  1]\n [-1 -1 -1  1]]",
            "\"+1, -1, -1, +1\"\n\u{2212}1,\t-1,\t-1,\t1,",
            "0110\n-1,-1,-1,1",
        ] {
            assert_eq!(chips(text), expected, "{text:?}");
        }
    }

    #[test]
    fn complex_chips_are_read_as_numpy_matlab_and_spreadsheets_write_them() {
        let expected = [(0.5, -0.25), (0.0, 1.0), (-1.5, 0.0), (0.01, 2.0)];
        for text in [
            "0.5-0.25j, 1j\n-1.5, 0.01+2j",
            " (5.0e-01-2.5e-01j)  (0.0e+00+1.0e+00j)\n (-1.5e+00+0.0e+00j)  (1.0e-02+2.0e+00j)",
            " (5.0e-01+-2.5e-01j), (0.0e+00+1.0e+00j)\n (-1.5e+00+0.0e+00j), (1.0e-02+2.0e+00j)",
            "0.5-0.25i,0+1i\n-1.5+0i,0.01+2i",
            "   0.5000 - 0.2500i   0.0000 + 1.0000i\n  -1.5000 + 0.0000i   0.0100 + 2.0000i",
            "[0.5 - 0.25i, i;\n-1.5, 1E-2 +2i];",
            "0,5-0,25i;i\r\n-1,5;0,01+2i\r\n",
            "0,5-0,25i\ti\r\n-1,5\t0,01+2i\r\n",
            "\"0,5-0,25i\",i\n\"-1,5\",\"0,01+2i\"",
        ] {
            assert_eq!(chips(text), expected, "{text:?}");
        }
    }

    #[test]
    fn a_fault_is_named_with_its_line() {
        for (text, line, fragment) in [
            ("0110\n\n011", 3, "3 chips, but the first signature has 4"),
            ("# a\n0110\n1110\n1,-1,-1,1", 4, "the same as line 2"),
            ("0110\r\n0000", 2, "all zeros"),
            ("1,-1\n0,-0.0", 2, "all zeros"),
            ("1,-1\n1,NaN", 2, "chip 2 is not a finite"),
            ("1,-1\n1e39,1", 2, "chip 1 is not a finite"),
            ("1,-1\n1,1+infj", 2, "chip 2 is not a finite"),
            ("#N/A,1\n1,-1", 1, "the error #N/A"),
            ("1,-1\n1,(0.5)", 2, "write its sign"),
            ("1,,-1", 1, "chip 2 is \"\""),
            ("1,1 1,-1", 1, "chip 2 is \"1 1\""),
            ("first,second\n1,-1", 1, "\"first\""),
            ("0,1,2\n0,1,1", 1, "numbers the columns"),
            ("1\n-1\n1", 1, "not a column"),
        ] {
            let error = Signatures::from_text(text).unwrap_err();
            let message = error.to_string();
            assert_eq!(error.row, Some(line), "{message}");
            assert!(
                message.starts_with(&format!("line {line}: ")) && message.contains(fragment),
                "{message}"
            );
        }
        assert_eq!(Signatures::from_text("# none\n").unwrap_err().row, None);
        let twice = Signatures::from_rows([[Complex32::I; 2]; 2]).unwrap_err();
        assert_eq!(twice.to_string(), "row 2: it is the same as row 1");
    }

    #[test]
    fn the_limit_is_on_all_chips_together() {
        let full = ["01", "10"]
            .map(|bits| bits.repeat(Signatures::MAX_CHIPS / 4))
            .join("\n");
        assert!(Signatures::from_text(&full).is_ok());
        assert_eq!(
            Signatures::from_text(&(full + "\n11")).unwrap_err().row,
            Some(3)
        );
    }

    #[test]
    fn the_canonical_text_is_fixed() {
        for (text, canonical) in [
            ("1,-1\n-1,-1", "01\n11\n"),
            ("1,1\n1,-1", "1.0+0.0j,1.0+0.0j\n1.0+0.0j,-1.0+0.0j\n"),
            ("-0.0-0.7j,1e-7+1e20j", "0.0-0.7j,1e-7+1e20j\n"),
        ] {
            assert_eq!(
                String::from(Signatures::from_text(text).unwrap()),
                canonical
            );
        }
    }

    fn chip() -> impl Strategy<Value = Complex32> {
        prop_oneof![
            9 => select(&[0.0_f32, 1.0, -1.0][..]).prop_map(Complex32::from),
            1 => any::<(f32, f32)>().prop_map(|(re, im)| Complex32::new(re, im)),
        ]
    }

    proptest! {
        #![proptest_config(Config {
            cases: 2000,
            rng_seed: RngSeed::Fixed(7),
            failure_persistence: None,
            ..Config::default()
        })]

        #[test]
        fn the_canonical_text_is_read_back_as_the_same(rows in vec(vec(chip(), 3), 1..4)) {
            if let Ok(signatures) = Signatures::from_rows(rows) {
                prop_assert_eq!(Signatures::try_from(String::from(signatures.clone())), Ok(signatures));
            }
        }

        #[test]
        fn any_text_is_read_or_refused_in_one_line(text in "[-+01.eij,;\"()# \t\r\né\u{2212}]{0,24}") {
            if let Err(error) = Signatures::from_text(&text) {
                prop_assert!(!error.to_string().contains(['\n', '\r']));
            }
        }
    }
}
