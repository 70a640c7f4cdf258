//! Turns a file's bytes into text.

use std::borrow::Cow;

/// Reads well after a file's name and "is".
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "binary data, or UTF-32, or UTF-16 with no byte-order mark; if it is text, save it as UTF-8"
)]
pub struct NotText;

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
