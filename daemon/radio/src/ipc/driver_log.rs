//! Passes what a driver prints on to our log, as plain text and without flooding it.

use std::io::{BufRead, BufReader, Read};
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

const LINE_LIMIT_BYTES: u64 = 400;
const LINES_PER_WINDOW: usize = 40;
const WINDOW: Duration = Duration::from_secs(60);

/// The start of the rate limit's window, and the lines logged in it. It is static, since an absent radio gets a new
/// process every other second.
static LOGGED: Mutex<Option<(Instant, usize)>> = Mutex::new(None);

/// Logs lines from `printed` until it ends.
pub fn relay(printed: impl Read) {
    for line in lines(printed) {
        match count_line() {
            ..=LINES_PER_WINDOW => tracing::info!("driver: {line}"),
            count if count == LINES_PER_WINDOW + 1 => {
                tracing::warn!("the driver prints too much; ignoring it for up to {WINDOW:?}");
            }
            _ => {}
        }
    }
}

fn count_line() -> usize {
    let mut logged = LOGGED.lock().unwrap_or_else(PoisonError::into_inner);
    logged.take_if(|(start, _)| start.elapsed() >= WINDOW);
    let (_, count) = logged.get_or_insert((Instant::now(), 0));
    *count = count.saturating_add(1);
    *count
}

/// Lines are cut to length, since drivers print marks such as `O` for ever with no newline.
fn lines(printed: impl Read) -> impl Iterator<Item = String> {
    let mut printed = BufReader::new(printed);
    let next_line = move || {
        let mut line = Vec::new();
        let mut limited = printed.by_ref().take(LINE_LIMIT_BYTES);
        let length = limited.read_until(b'\n', &mut line).ok()?;
        (length > 0).then(|| plain_line(&String::from_utf8_lossy(&line)))
    };
    std::iter::from_fn(next_line).filter(|line| !line.is_empty())
}

/// `text` on one line, without the colours that SoapySDR adds or any other control character.
pub fn plain_line(text: &str) -> String {
    let mut pieces = text.split("\x1b[");
    let start = pieces.next().unwrap_or_default();
    let uncoloured = pieces.map(|piece| {
        let rest = piece.trim_start_matches(|c: char| c.is_ascii_digit() || c == ';');
        rest.strip_prefix('m').unwrap_or(piece)
    });
    let plain: String = std::iter::once(start).chain(uncoloured).collect();
    plain.replace(char::is_control, " ").trim().into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_plain_and_bounded() {
        let coloured = b"\x1b[1m\x1b[33m[WARNING] hot\x1b[0m\n\r\n\xffa\x1b[2Jb\x07\n";
        let printed = [coloured.as_slice(), &[b'O'; 401]].concat();
        let lines: Vec<_> = lines(&printed[..]).collect();
        assert_eq!(
            lines,
            ["[WARNING] hot", "\u{fffd}a2Jb", &"O".repeat(400), "O"]
        );
    }
}
