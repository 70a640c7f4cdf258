//! Reads the small text files that people write.

use std::borrow::Cow;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

const MAX_BYTES: u64 = 1 << 20;

/// Reads well after a file's name and "is".
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "binary data, or UTF-32, or UTF-16 with no byte-order mark; if it is text, save it as UTF-8"
)]
pub struct NotText;

/// All of a file. One too large to have been written by a person, such as a recording, is an error.
pub fn read_small(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    if File::open(path)?
        .take(MAX_BYTES + 1)
        .read_to_end(&mut bytes)? as u64
        > MAX_BYTES
    {
        return Err(io::Error::new(
            io::ErrorKind::FileTooLarge,
            "it is over 1 MiB, which is too large",
        ));
    }
    Ok(bytes)
}

/// UTF-8, or what a byte-order mark says. A byte of a legacy code page becomes [`char::REPLACEMENT_CHARACTER`].
pub fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, NotText> {
    let (text, ..) = encoding_rs::UTF_8.decode(bytes);
    if text.contains('\0') {
        Err(NotText)
    } else {
        Ok(text)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "# Zürich 📡\r\nid = 3\n";

    fn utf16(text: &str, order: fn(u16) -> [u8; 2]) -> Vec<u8> {
        text.encode_utf16().flat_map(order).collect()
    }

    #[test]
    fn a_mark_is_honoured_and_what_is_no_text_is_refused() {
        let marked = format!("\u{feff}{TEXT}");
        let [little, big] = [u16::to_le_bytes, u16::to_be_bytes].map(|order| utf16(&marked, order));
        for bytes in [TEXT.as_bytes(), marked.as_bytes(), &little, &big] {
            assert_eq!(decode(bytes).unwrap(), TEXT);
        }
        assert_eq!(decode(b"# Z\xfcrich").unwrap(), "# Z\u{fffd}rich");
        assert_eq!(decode(&utf16(TEXT, u16::to_le_bytes)), Err(NotText));
        assert_eq!(decode(b"\x7fELF\x02\x01\x01\0\0"), Err(NotText));
    }
}
