//! Decodes text files as editors and shells save them.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A file's text, without its byte-order mark. Line ends are as they were.
#[derive(Debug, PartialEq, Eq)]
pub struct Decoded {
    pub text: String,
    /// The file is in some legacy code page, and nothing says which. It was read as Windows-1252,
    /// so ASCII is right and every other character is a guess.
    pub is_code_page: bool,
}

/// Reads well after a file's name and "is".
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NotText {
    #[error("UTF-32 text; save it as UTF-8")]
    Utf32,
    #[error("UTF-16 text that is cut short or damaged; save it again as UTF-8")]
    BrokenUtf16,
    #[error("binary data, not text")]
    Binary,
}

/// Takes UTF-8 and UTF-16, with or without a byte-order mark, and legacy code pages.
pub fn decode(bytes: &[u8]) -> Result<Decoded, NotText> {
    if is_utf32(bytes) {
        return Err(NotText::Utf32);
    }
    let (encoding, mark_length) = Encoding::for_bom(bytes).unwrap_or((unmarked(bytes), 0));
    let body = &bytes[mark_length..];
    let exact = encoding.decode_without_bom_handling_and_without_replacement(body);
    let is_code_page = exact.is_none();
    let text = match exact {
        Some(text) => text,
        None if encoding == UTF_8 => WINDOWS_1252.decode_without_bom_handling(body).0,
        None if mark_length == 0 => return Err(NotText::Binary),
        None => return Err(NotText::BrokenUtf16),
    };
    if text.contains('\0') {
        return Err(NotText::Binary);
    }
    Ok(Decoded {
        // A tool that adds a mark may not look whether there is one.
        text: text.trim_start_matches('\u{feff}').into(),
        is_code_page,
    })
}

fn is_utf32(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [0xff, 0xfe, 0, 0, ..]
            | [0, 0, 0xfe, 0xff, ..]
            | [b'\t'..=b'~', 0, 0, 0, b'\t'..=b'~', 0, 0, 0, ..]
            | [0, 0, 0, b'\t'..=b'~', 0, 0, 0, b'\t'..=b'~', ..]
    )
}

/// TOML and JSON begin with an ASCII character, which UTF-16 pads with a zero.
fn unmarked(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [b'\t'..=b'~', 0, ..] => UTF_16LE,
        [0, b'\t'..=b'~', ..] => UTF_16BE,
        _ => UTF_8,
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
    fn unicode_is_read_with_and_without_a_mark() {
        for text in [TEXT.to_owned(), format!("\u{feff}{TEXT}")] {
            let little = utf16(&text, u16::to_le_bytes);
            let big = utf16(&text, u16::to_be_bytes);
            for bytes in [text.as_bytes(), &little, &big] {
                let decoded = decode(bytes).unwrap();
                assert_eq!((decoded.text.as_str(), decoded.is_code_page), (TEXT, false));
            }
            for order in [u32::to_le_bytes, u32::to_be_bytes] {
                let bytes: Vec<u8> = text.chars().map(u32::from).flat_map(order).collect();
                assert_eq!(decode(&bytes), Err(NotText::Utf32));
            }
        }
    }

    #[test]
    fn a_code_page_is_reported() {
        let decoded = decode(b"# Z\xfcrich").unwrap();
        assert_eq!(decoded.text, "# Zürich");
        assert!(decoded.is_code_page);
    }

    #[test]
    fn what_is_no_text_is_refused() {
        assert_eq!(decode(b"\x7fELF\x02\x01\x01\0\0"), Err(NotText::Binary));
        assert_eq!(decode(b"\xff\xfea\0b"), Err(NotText::BrokenUtf16));
    }
}
