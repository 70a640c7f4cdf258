//! One line of a signature file, as people, spreadsheets, MATLAB and numpy write it.

use num_complex::Complex32;

pub(super) enum Line<'a> {
    Blank,
    /// A run of 0 and 1, with or without spaces.
    Bits(&'a str),
    Chips(&'a str),
}

impl<'a> Line<'a> {
    pub fn parse(line: &'a str) -> Result<Self, String> {
        let line =
            without_comment(line)?.trim_matches(|c: char| c.is_whitespace() || ",;[]".contains(c));
        let bare = line.trim_matches(|c: char| c.is_whitespace() || "\",;".contains(c));
        // MATLAB's comment, and a spreadsheet's note of its separator.
        Ok(
            if bare.is_empty() || bare.starts_with('%') || bare.starts_with("sep=") {
                Self::Blank
            } else if is_run_of_bits(bare) {
                Self::Bits(bare)
            } else {
                Self::Chips(line)
            },
        )
    }
}

pub(super) fn bits(run: &str) -> impl Iterator<Item = Result<Complex32, String>> {
    let digits = run.bytes().filter(|&byte| byte != b' ');
    digits.map(|bit| Ok(f32::from(bit - b'0').into()))
}

pub(super) fn chips(line: &str) -> impl Iterator<Item = Result<Complex32, String>> {
    fields(line).map(parse_chip)
}

/// Strips the comment. Refuses spreadsheet errors and bracketed negatives, which would silently lose a row or a sign.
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
    // Spaces are removed only before a sign, so that two numbers in one field are refused.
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

/// Splits at spaces, except those that MATLAB puts around the sign of an imaginary part.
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
