//! Path helpers that the standard library lacks.

use std::ffi::OsString;
use std::iter;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

/// As many as Linux follows.
const MAX_LINKS: usize = 40;

/// Whether they are one file, or would be once it is made.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    match (one.metadata(), other.metadata()) {
        (Ok(one), Ok(other)) => (one.dev(), one.ino()) == (other.dev(), other.ino()),
        _ => resolve(one) == resolve(other),
    }
}

/// `path` without links, though what they lead to may not exist yet.
pub fn resolve(path: &Path) -> PathBuf {
    let follow = |link: &PathBuf| Some(directory_of(link).join(link.read_link().ok()?));
    let chain = iter::successors(Some(path.to_owned()), follow);
    let end = chain.take(MAX_LINKS).last().unwrap_or_default();
    match (directory_of(&end).canonicalize(), end.file_name()) {
        (Ok(directory), Some(name)) => directory.join(name),
        _ => end,
    }
}

pub fn directory_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|parent| parent != &Path::new(""));
    parent.unwrap_or(Path::new("."))
}

/// Unlike `with_extension`, this keeps what follows a dot in the stem.
pub fn add_extension(stem: &Path, extension: &str) -> PathBuf {
    OsString::from_iter([stem.as_os_str(), ".".as_ref(), extension.as_ref()]).into()
}

/// Whether the system could take `path` at all.
pub fn is_usable_path(path: &Path) -> bool {
    let bytes = path.as_os_str().as_encoded_bytes();
    !bytes.is_empty() && !bytes.contains(&0)
}
