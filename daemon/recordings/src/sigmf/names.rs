//! Which files a name stands for. Extensions may be in any letter case.

use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};

use crate::compression;
use rollcall_files::paths::{add_extension, directory_of};

pub const META_EXTENSION: &str = "sigmf-meta";
pub const DATA_EXTENSION: &str = "sigmf-data";

fn strip(path: &Path, extension: &str) -> Option<PathBuf> {
    (path.extension()?.eq_ignore_ascii_case(extension)).then(|| path.with_extension(""))
}

/// `path` less any compressor's extension.
pub fn unpacked(path: &Path) -> PathBuf {
    let stripped = (compression::EXTENSIONS.iter()).find_map(|packed| strip(path, packed));
    stripped.unwrap_or(path.into())
}

/// `path` less `extension`, and less a compressor's extension after that.
pub fn strip_extension(path: &Path, extension: &str) -> Option<PathBuf> {
    strip(&unpacked(path), extension)
}

/// What both files of a pair are called before their extensions, if `path` is either.
pub fn stem(path: &Path) -> Option<PathBuf> {
    strip_extension(path, META_EXTENSION).or_else(|| strip_extension(path, DATA_EXTENSION))
}

/// The stems that the name of a missing file may mean. A shell completes a pair to `.sigmf-`.
pub fn possible_stems(path: &Path) -> impl Iterator<Item = PathBuf> {
    let unfinished = ["sigmf-", "sigmf"].map(|extension| strip_extension(path, extension));
    [path.into()]
        .into_iter()
        .chain(unfinished.into_iter().flatten())
}

/// The archive that `path` names or leads into, and the rest of the path.
pub fn archive(path: &Path) -> Option<(&Path, &Path)> {
    let file = path.ancestors().find(|file| file.is_file())?;
    let has = |extension| strip_extension(file, extension).is_some();
    let is_archive = ["sigmf", "tar", "tgz"].into_iter().any(has);
    is_archive.then_some((file, path.strip_prefix(file).ok()?))
}

/// Which of `files` has this stem and extension. One that is not compressed is preferred.
pub fn among<P: AsRef<Path>>(
    files: impl Iterator<Item = P>,
    stem: &Path,
    extension: &str,
) -> Option<PathBuf> {
    let is_it = |file: &P| strip_extension(file.as_ref(), extension).is_some_and(|s| s == stem);
    let found = files.filter(is_it).map(|file| file.as_ref().to_owned());
    found.min_by_key(|file| (file.as_os_str().len(), file.clone()))
}

/// The file on disk with this stem and extension.
pub fn on_disk(stem: &Path, extension: &str) -> Option<PathBuf> {
    let usual = add_extension(stem, extension);
    if usual.exists() {
        return Some(usual);
    }
    let entries = fs::read_dir(directory_of(stem)).ok()?.flatten();
    let files = entries.map(|entry| stem.with_file_name(entry.file_name()));
    among(files, stem, extension)
}

/// The name in a `core:dataset`, less any folders that its writer left in, on any system.
pub fn dataset(text: &str) -> Option<&OsStr> {
    Path::new(text.rsplit('\\').next()?).file_name()
}
