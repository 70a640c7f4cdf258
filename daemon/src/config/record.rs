//! The `[record]` table.

use std::path::PathBuf;

use anyhow::ensure;
use rollcall_recordings::SampleFormat;
use serde::{Deserialize, Serialize};

use rollcall_files::paths::is_usable_path;

/// The samples before a trigger are held in memory.
const MAX_BEFORE_S: f64 = 60.0;
const MAX_AFTER_S: f64 = 1e6;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    /// One recording of the run.
    Whole,
    /// A recording around each node that enters the table.
    NewNeighbor,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RecordSettings {
    pub directory: PathBuf,
    pub mode: Mode,
    pub format: SampleFormat,
    /// For all the samples in the directory, so that restarts cannot fill a disk either.
    pub max_bytes: u64,
    pub before_s: f64,
    pub after_s: f64,
}

impl Default for RecordSettings {
    fn default() -> Self {
        Self {
            directory: PathBuf::new(),
            mode: Mode::Whole,
            format: SampleFormat::CF32_LE,
            max_bytes: 1_000_000_000,
            before_s: 0.5,
            after_s: 1.0,
        }
    }
}

impl RecordSettings {
    /// Checks the values, opening nothing. Each message begins with the key at fault.
    pub fn validate(&self) -> anyhow::Result<()> {
        ensure!(
            is_usable_path(&self.directory),
            "directory is missing or unusable: give one, as in directory = \"recordings\""
        );
        ensure!(
            !self.format.is_real(),
            "format = \"{}\" would lose half of each sample: use \"{}\"",
            self.format,
            self.format.with_real(false)
        );
        ensure!(
            self.max_bytes > 0,
            "max_bytes = 0 leaves no room: give a size such as 1e9"
        );
        for (key, value, longest) in [
            ("before_s", self.before_s, MAX_BEFORE_S),
            ("after_s", self.after_s, MAX_AFTER_S),
        ] {
            ensure!(
                (0.0..=longest).contains(&value),
                "{key} = {value:?} is impossible: use 0 to {longest}"
            );
        }
        Ok(())
    }
}
