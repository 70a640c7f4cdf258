//! The `[control]` table.

use std::path::{Path, PathBuf};

use anyhow::ensure;
use serde::{Deserialize, Serialize};

use rollcall_files::paths::is_usable_path;

/// What `sockaddr_un` holds on Linux, less the closing NUL.
const MAX_PATH_BYTES: usize = 107;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ControlTable {
    pub socket: Option<PathBuf>,
}

/// Refuses what can be no socket's path, without looking at the disk.
pub fn check_path(path: &Path) -> anyhow::Result<()> {
    ensure!(
        is_usable_path(path),
        "a socket's path cannot be empty or hold a NUL"
    );
    let bytes = path.as_os_str().as_encoded_bytes();
    ensure!(
        bytes.len() <= MAX_PATH_BYTES,
        "the path has {} bytes, and a socket's can have at most {MAX_PATH_BYTES}",
        bytes.len()
    );
    Ok(())
}
