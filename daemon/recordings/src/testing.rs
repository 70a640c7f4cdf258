//! Writes files for a test, and reads them back as a recording.

use std::fs;

use num_complex::Complex32;

use crate::{Chunk, Recording, RecordingSettings, Storage};

pub struct Heard {
    pub samples: Vec<Complex32>,
    pub input: rollcall_dsp::Input,
    pub storage: Storage,
    pub warnings: String,
}

/// Opens the first of `files` with no settings.
pub fn read(files: &[(&str, &[u8])]) -> Result<Heard, String> {
    read_with(files, RecordingSettings::default())
}

/// For a format that does not state its rate.
pub fn at_1_msps() -> RecordingSettings {
    RecordingSettings {
        sample_rate: Some(1e6),
        ..RecordingSettings::default()
    }
}

pub fn read_with(files: &[(&str, &[u8])], settings: RecordingSettings) -> Result<Heard, String> {
    let directory = tempfile::tempdir().unwrap();
    for (name, content) in files {
        fs::write(directory.path().join(name), content).unwrap();
    }
    let path = directory.path().join(files[0].0);
    let opened = Recording::open(&RecordingSettings { path, ..settings });
    let mut recording = opened.map_err(|error| error.to_string())?;
    let mut heard = Heard {
        samples: Vec::new(),
        input: recording.input(),
        storage: recording.storage(),
        warnings: recording.warnings().join("\n"),
    };
    let mut piece = Vec::new();
    while (recording.read(&mut piece)).map_err(|error| error.to_string())? != Chunk::End {
        heard.samples.append(&mut piece);
    }
    Ok(heard)
}

#[track_caller]
pub fn assert_refused(outcome: Result<Heard, String>, fragment: &str) {
    let error = outcome.err().expect("a refusal");
    assert!(error.contains(fragment) && !error.contains('\n'), "{error}");
}

/// A sample, and its bytes as `ci16_le`.
pub const SAMPLE: Complex32 = Complex32::new(0.5, -0.25);
pub const SAMPLE_CI16: [u8; 4] = [0, 0x40, 0, 0xe0];
