//! The two files of a recording that we write.

use std::path::{Path, PathBuf};
use std::{fs, io};

use super::names::{DATA_EXTENSION, META_EXTENSION};
use rollcall_files::paths::add_extension;

#[derive(Clone, Debug)]
pub struct Pair {
    pub data: PathBuf,
    pub meta: PathBuf,
}

impl Pair {
    /// `name` is either file, or what they have in common.
    pub fn named(name: &Path) -> Self {
        let is_ours = |extension| extension == META_EXTENSION || extension == DATA_EXTENSION;
        let stem = match name.extension().is_some_and(is_ours) {
            true => name.with_extension(""),
            false => name.into(),
        };
        Self {
            data: add_extension(&stem, DATA_EXTENSION),
            meta: add_extension(&stem, META_EXTENSION),
        }
    }

    /// Those of the two that are there.
    pub fn existing(&self) -> impl Iterator<Item = &PathBuf> {
        let files = [&self.meta, &self.data].into_iter();
        files.filter(|path| path.symlink_metadata().is_ok())
    }

    pub fn remove(&self) -> io::Result<()> {
        self.existing().try_for_each(fs::remove_file)
    }
}
