//! Puts a file in place whole or not at all, and tells whether two paths are one file.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::iter;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::Context;
use tempfile::NamedTempFile;

/// As many as Linux follows.
const MOST_LINKS: usize = 40;

/// Fails now if [`replace`] would not be allowed to later.
pub fn check_replaceable(path: &Path) -> anyhow::Result<()> {
    let checked = draft_for(&resolve(path)).map(drop);
    checked.with_context(|| format!("cannot write {path:?}"))
}

/// Writes through a symbolic link, and keeps the old file's owner and permissions.
pub fn replace(path: &Path, content: &str) -> anyhow::Result<()> {
    let target = resolve(path);
    let replaced = draft_for(&target).and_then(|draft| {
        draft.as_file().write_all(content.as_bytes())?;
        draft.as_file().sync_all()?;
        draft.persist(&target)?;
        // Not every file system can sync a directory, and either file is whole without.
        let _ = File::open(directory_of(&target)).and_then(|directory| directory.sync_all());
        Ok(())
    });
    replaced.with_context(|| format!("cannot write {path:?}, which is left as it was"))
}

/// Whether they are one file, or would be once it is made.
pub fn is_same_file(one: &Path, other: &Path) -> bool {
    match (one.metadata(), other.metadata()) {
        (Ok(one), Ok(other)) => (one.dev(), one.ino()) == (other.dev(), other.ino()),
        _ => resolve(one) == resolve(other),
    }
}

fn draft_for(target: &Path) -> io::Result<NamedTempFile> {
    let old = target.metadata().ok();
    if let Some(old) = &old {
        if !old.is_file() {
            return Err(io::Error::other("it is not a plain file"));
        }
        if old.permissions().readonly() {
            return Err(io::Error::new(
                ErrorKind::PermissionDenied,
                "it is read-only",
            ));
        }
        // A rename would ask only the directory.
        File::options().write(true).open(target)?;
    }
    let draft = tempfile::Builder::new()
        .prefix(".rollcall-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(directory_of(target))
        .map_err(|error| error.kind())?;
    if let Some(old) = old {
        // Only root may give a file away, and some file systems have neither owners nor modes.
        let _ = fchown(&draft, Some(old.uid()), Some(old.gid()));
        let _ = fs::set_permissions(&draft, old.permissions());
    }
    Ok(draft)
}

/// `path` without links, though what they lead to may not exist yet.
fn resolve(path: &Path) -> PathBuf {
    let follow = |link: &PathBuf| Some(directory_of(link).join(link.read_link().ok()?));
    let chain = iter::successors(Some(path.to_owned()), follow);
    let end = chain.take(MOST_LINKS).last().unwrap_or_default();
    match (directory_of(&end).canonicalize(), end.file_name()) {
        (Ok(directory), Some(name)) => directory.join(name),
        _ => end,
    }
}

fn directory_of(path: &Path) -> &Path {
    let parent = path.parent().filter(|parent| parent != &Path::new(""));
    parent.unwrap_or(Path::new("."))
}
