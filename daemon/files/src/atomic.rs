//! Atomic file replacement: write a temporary file, then rename it over the target.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use anyhow::Context;
use tempfile::NamedTempFile;

use crate::paths::{directory_of, resolve};

/// A file that is to take another's place, and so must be on the same file system.
pub struct TempFile {
    file: File,
    path: PathBuf,
}

impl TempFile {
    /// Removes whatever a crash left at `path`, so that a link there is not followed.
    pub fn create_new(path: PathBuf) -> io::Result<Self> {
        let _ = fs::remove_file(&path);
        File::create_new(&path).map(|file| Self { file, path })
    }

    /// Truncates whatever is at `path`.
    pub fn create(path: PathBuf) -> io::Result<Self> {
        File::create(&path).map(|file| Self { file, path })
    }

    /// Fills the file and renames it to `target`, or removes it and leaves `target` as it was.
    /// Nothing is synced, which survives a kill but not a power cut.
    pub fn commit(
        mut self,
        target: &Path,
        fill: impl FnOnce(&mut File) -> io::Result<()>,
    ) -> io::Result<File> {
        let renamed = fill(&mut self.file).and_then(|()| fs::rename(&self.path, target));
        if renamed.is_err() {
            // The first error is the one to report.
            let _ = fs::remove_file(&self.path);
        }
        renamed.map(|()| self.file)
    }

    /// Replaces `target` with `content`, which reaches the disk first. The caller syncs the
    /// directory.
    pub fn commit_synced(self, target: &Path, content: &str) -> io::Result<()> {
        let fill = |file: &mut File| {
            file.write_all(content.as_bytes())?;
            file.sync_all()
        };
        self.commit(target, fill).map(drop)
    }
}

/// Fails now if [`replace`] would not be allowed to later.
pub fn check_replaceable(path: &Path) -> anyhow::Result<()> {
    let checked = temporary_for(&resolve(path)).map(drop);
    checked.with_context(|| format!("cannot write {path:?}"))
}

/// Replaces a file that the user named. It writes through a symbolic link, and keeps the old
/// file's owner and permissions.
pub fn replace(path: &Path, content: &str) -> anyhow::Result<()> {
    let target = resolve(path);
    let replaced = temporary_for(&target).and_then(|temporary| {
        let (file, path) = temporary.keep()?;
        TempFile { file, path }.commit_synced(&target, content)?;
        // Not every file system can sync a directory, and either file is whole without.
        let _ = File::open(directory_of(&target)).and_then(|directory| directory.sync_all());
        Ok(())
    });
    replaced.with_context(|| format!("cannot write {path:?}, which is left as it was"))
}

/// An empty file of a random name beside `target`, with its owner and permissions.
fn temporary_for(target: &Path) -> io::Result<NamedTempFile> {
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
    let temporary = tempfile::Builder::new()
        .prefix(".rollcall-")
        .permissions(Permissions::from_mode(0o666))
        .tempfile_in(directory_of(target))
        .map_err(|error| match error.kind() {
            // The crate's message would name the temporary file.
            ErrorKind::NotFound => io::Error::other(format!(
                "the folder {:?} does not exist",
                directory_of(target)
            )),
            kind => kind.into(),
        })?;
    if let Some(old) = old {
        // Only root may give a file away, and some file systems have neither owners nor modes.
        let _ = fchown(&temporary, Some(old.uid()), Some(old.gid()));
        let _ = fs::set_permissions(&temporary, old.permissions());
    }
    Ok(temporary)
}
