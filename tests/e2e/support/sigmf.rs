//! Reads what rollcall wrote, and has the PyPI package `sigmf` judge it.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

use serde_json::Value;

use super::{Finished, finish, prepare, rollcall};

static PYTHON: LazyLock<PathBuf> =
    LazyLock::new(|| prepare("sigmf-venv.sh", "sigmf-venv").join("bin/python"));

/// Asserts that the package takes the recording without a warning. Returns `sigmf_check.py`'s output.
#[track_caller]
pub fn validate(meta: &Path) -> Value {
    let finished = finish(script("sigmf_check.py").arg(meta));
    serde_json::from_str(&finished.assert_success().stdout).unwrap()
}

/// Has the package save the `cf32_le` file `samples` in many ways, beside it. Returns their paths.
pub fn save_in_every_form(samples: &Path, sample_rate: f64) -> Vec<PathBuf> {
    let mut command = script("sigmf_forms.py");
    let finished = finish(command.arg(samples).arg(sample_rate.to_string()));
    serde_json::from_str(&finished.assert_success().stdout).unwrap()
}

fn script(name: &str) -> Command {
    let mut command = Command::new(&*PYTHON);
    command.arg(
        Path::new(env!("CARGO_MANIFEST_DIR"))
            .join("../tests")
            .join(name),
    );
    command
}

/// One list of the metadata.
pub fn list(meta: &Path, name: &str) -> Vec<Value> {
    let metadata: Value = serde_json::from_slice(&fs::read(meta).unwrap()).unwrap();
    metadata[name].as_array().unwrap().clone()
}

/// `rollcall detect --json`, told nothing but the file.
pub fn replay(meta: &Path) -> Finished {
    finish(rollcall().args(["detect", "--json"]).arg(meta))
}

/// `rollcall` with the same arguments as `command`, on a disk that takes no file over `bytes`.
pub fn with_file_size_limit(command: &Command, bytes: u64) -> Command {
    let limit = format!("--fsize={bytes}");
    super::through(Command::new("prlimit").arg(limit), command)
}
