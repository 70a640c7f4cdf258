//! A PortaPack's captures: raw samples in a `.C16` or `.C8`, described by a `.TXT` beside it.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use crate::compression;
use crate::error::RecordingError;
use crate::layout::Layout;
use crate::parameters::{Sourced, is_sample_rate};
use crate::settings::RecordingSettings;
use rollcall_files::text;

const ORIGIN: &str = "the PortaPack .TXT";
const SAMPLE_EXTENSIONS: [&str; 4] = ["C16", "C8", "c16", "c8"];
const MAX_TEXT_BYTES: u64 = 4096;

/// The samples that `path` describes, if it is the `.TXT` of a capture.
pub fn samples_of(path: &Path) -> Option<PathBuf> {
    beside(path, &SAMPLE_EXTENSIONS).filter(|_| compression::is_named(path, &["txt"]))
}

/// Adds what the `.TXT` says, if the samples are a capture's and have one.
pub fn describe(layout: &mut Layout, settings: &RecordingSettings) -> Result<(), RecordingError> {
    let is_capture = compression::is_named(&layout.path, &SAMPLE_EXTENSIONS);
    let unpacked = compression::without_extension(&layout.path);
    let Some(path) = beside(&unpacked, &["TXT", "txt"]).filter(|_| is_capture) else {
        return Ok(());
    };
    let mut bytes = Vec::new();
    File::open(&path)
        .and_then(|file| file.take(MAX_TEXT_BYTES).read_to_end(&mut bytes))
        .map_err(RecordingError::reading(&path))?;
    let text = text::decode(&bytes).unwrap_or_default();
    let rate = hertz(&text, "sample_rate");
    if rate.is_none() && settings.sample_rate.is_none() {
        let why = "it has no line such as sample_rate=500000; mend it, or give --sample-rate";
        return Err(RecordingError::faulty(&path, why));
    }
    layout.parameters.sample_rate = rate;
    layout.parameters.centre_hz = hertz(&text, "center_frequency");
    layout.companion = Some(path);
    Ok(())
}

fn beside(path: &Path, extensions: &[&str]) -> Option<PathBuf> {
    let mut candidates = extensions.iter().map(|end| path.with_extension(end));
    candidates.find(|candidate| candidate.is_file())
}

fn hertz(text: &str, key: &str) -> Option<Sourced<f64>> {
    let mut pairs = text.lines().filter_map(|line| line.split_once('='));
    let (_, value) = pairs.find(|(name, _)| name.trim() == key)?;
    let value = value.trim().parse().ok().filter(|&hz| is_sample_rate(hz));
    Sourced::stated(value, ORIGIN)
}

#[cfg(test)]
mod tests {
    use crate::testing::*;

    const TEXT: &[u8] = b"center_frequency=915000000\r\nsample_rate=500000\r\nlatitude=0.0\r\n";

    #[test]
    fn a_capture_is_read_by_either_of_its_names() {
        for files in [
            [("BBD_1.C16", &SAMPLE_CI16[..]), ("BBD_1.TXT", TEXT)],
            [("BBD_1.TXT", TEXT), ("BBD_1.C8", &[0x40, 0xe0])],
            [("a.c8", &[0x40, 0xe0]), ("a.txt", TEXT)],
        ] {
            let heard = read(&files).unwrap();
            assert_eq!(
                (heard.samples, heard.input.sample_rate),
                (vec![SAMPLE], 5e5)
            );
            assert_eq!(heard.storage.centre_hz, Some(915e6));
            assert_eq!(heard.storage.files().count(), 2);
        }
    }

    #[test]
    fn without_a_usable_text_the_rate_must_be_given() {
        assert_refused(read(&[("a.C16", &SAMPLE_CI16)]), "--sample-rate");
        for text in [&TEXT[..35], b"sample_rate=nan", b"sample_rate=0", b"\0\xff"] {
            let files = [("a.C16", &SAMPLE_CI16[..]), ("a.TXT", text)];
            assert_refused(read(&files), "a.TXT");
            assert_eq!(read_with(&files, at_1_msps()).unwrap().samples, [SAMPLE]);
        }
    }
}
