//! Finds a recording in a SigMF archive, which is a tar file. Nothing is unpacked.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Component, Path, PathBuf};

use super::metadata::{Metadata, MetadataError};
use crate::sigmf::MAX_METADATA_BYTES;
use crate::sigmf::names::{self, META_EXTENSION, strip_extension};

/// All headers and names together: room for tens of thousands of files.
const MAX_HEADER_BYTES: u64 = 64 << 20;
const NAMES_SHOWN: usize = 8;

/// Each message is worded to follow the archive's name.
#[derive(Debug, thiserror::Error)]
pub enum ArchiveError {
    #[error("is not a whole tar archive ({:?}); copy it again", .0.to_string())]
    Damaged(#[from] io::Error),
    #[error(
        "holds no .sigmf-meta file, or is cut short before it; unpack it, and name the samples"
    )]
    NoRecording,
    #[error(
        "holds {count} recording(s): {names:?}; choose one by adding a slash and its name to the archive's path"
    )]
    Unchosen { count: usize, names: Vec<PathBuf> },
    #[error("holds {0:?}, which {1}")]
    Metadata(PathBuf, MetadataError),
}

/// Where a file's bytes lie in the uncompressed archive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Extent {
    pub start: u64,
    pub length: u64,
}

/// One recording's metadata, and the files among which its samples are.
#[derive(Debug)]
pub struct Contents {
    pub stem: PathBuf,
    pub metadata: Metadata,
    pub files: BTreeMap<PathBuf, Extent>,
}

/// Reads the recording whose name ends as `chosen` does, or the only one if that is empty.
/// It seeks only forwards.
pub fn scan(source: impl Read + Seek, chosen: &Path) -> Result<Contents, ArchiveError> {
    let chosen = names::stem(chosen).unwrap_or(chosen.into());
    let budget = &Cell::new(MAX_HEADER_BYTES);
    let mut archive = tar::Archive::new(ReadLimit { source, budget });
    let (mut files, mut found) = (BTreeMap::new(), None);
    for entry in archive.entries_with_seek()? {
        let entry = entry?;
        let name = normalized(&entry.path()?);
        if !is_content(&name, entry.header().entry_type()) {
            continue;
        }
        let (start, length) = (entry.raw_file_position(), entry.size());
        // An archive is updated by appending, so the last file of a name counts.
        let is_candidate = |stem: &PathBuf| match &found {
            Some((first, _)) => first == stem || *stem == chosen,
            None => stem.ends_with(&chosen),
        };
        if let Some(stem) = strip_extension(&name, META_EXTENSION).filter(is_candidate) {
            let for_headers = budget.replace(MAX_METADATA_BYTES + 1);
            found = Some((stem, Metadata::read(entry, Some(length))));
            budget.set(for_headers);
        }
        files.insert(name, Extent { start, length });
    }

    let stems = (files.keys()).filter_map(|name| strip_extension(name, META_EXTENSION));
    let mut names: Vec<_> = stems.collect();
    let matches = names.iter().filter(|stem| stem.ends_with(&chosen)).count();
    match found {
        Some((stem, metadata)) if matches == 1 || stem == chosen => Ok(Contents {
            metadata: metadata.map_err(|cause| ArchiveError::Metadata(stem.clone(), cause))?,
            stem,
            files,
        }),
        _ if names.is_empty() => Err(ArchiveError::NoRecording),
        _ => {
            let count = names.len();
            names.truncate(NAMES_SHOWN);
            Err(ArchiveError::Unchosen { count, names })
        }
    }
}

fn normalized(name: &Path) -> PathBuf {
    let is_name = |part: &Component| matches!(part, Component::Normal(_));
    name.components().filter(is_name).collect()
}

/// macOS adds an AppleDouble file, `._name`, for each file's attributes.
fn is_content(name: &Path, kind: tar::EntryType) -> bool {
    let is_apple_double = |name: &std::ffi::OsStr| name.as_encoded_bytes().starts_with(b"._");
    (kind.is_file() || kind.is_contiguous()) && !name.file_name().is_none_or(is_apple_double)
}

/// Limits the bytes that are read, but not those skipped: `tar` loads a name of any length into memory.
struct ReadLimit<'a, R> {
    source: R,
    budget: &'a Cell<u64>,
}

impl<R: Read> Read for ReadLimit<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        let left = self.budget.get().checked_sub(count as u64);
        let excess = || format!("its headers are over {} MiB", MAX_HEADER_BYTES >> 20);
        (self.budget).set(left.ok_or_else(|| io::Error::other(excess()))?);
        Ok(count)
    }
}

impl<R: Seek> Seek for ReadLimit<'_, R> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        self.source.seek(to)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const META: &str = r#"{"global": {}}"#;

    fn pack(files: &[(&str, &str)]) -> Vec<u8> {
        let mut builder = tar::Builder::new(Vec::new());
        for (name, content) in files {
            let mut header = tar::Header::new_gnu();
            header.set_size(content.len() as u64);
            (builder.append_data(&mut header, name, content.as_bytes())).unwrap();
        }
        builder.into_inner().unwrap()
    }

    fn stem(archive: &[u8], chosen: &str) -> Result<PathBuf, ArchiveError> {
        scan(io::Cursor::new(archive), chosen.as_ref()).map(|contents| contents.stem)
    }

    #[test]
    fn a_recording_is_chosen_by_any_ending_that_only_it_has() {
        let names = [
            "x/a.sigmf-meta",
            "y/a.sigmf-meta",
            "y/b.1.SIGMF-META",
            "a.sigmf-meta",
        ];
        let archive = pack(&names.map(|name| (name, META)));
        for (chosen, expected) in [("b.1", "y/b.1"), ("y/a.sigmf-data", "y/a"), ("a", "a")] {
            assert_eq!(stem(&archive, chosen).unwrap(), Path::new(expected));
        }
        for chosen in ["", "c"] {
            let refusal = stem(&archive, chosen);
            assert!(matches!(
                refusal,
                Err(ArchiveError::Unchosen { count: 4, .. })
            ));
        }
    }

    #[test]
    fn apple_double_files_and_replaced_files_do_not_count() {
        let files = [
            ("._a.sigmf-meta", "\0"),
            ("a.sigmf-meta", "old"),
            ("./a.sigmf-meta", META),
        ];
        assert_eq!(stem(&pack(&files), "").unwrap(), Path::new("a"));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn samples_are_found_in_any_order_and_folder(
            stem in "([a-zé ]{1,60}/){0,4}[a-z][a-z.]{0,9}",
            data in "[a-z]{0,1100}",
            data_first: bool,
        ) {
            let names = ["meta", "data"].map(|kind| format!("{stem}.sigmf-{kind}"));
            let mut files = [(&*names[0], META), (&*names[1], &*data)];
            files.rotate_left(data_first.into());
            let archive = pack(&files);
            let extent = scan(io::Cursor::new(&archive), "".as_ref())?.files[Path::new(&names[1])];
            prop_assert_eq!(&archive[extent.start as usize..][..extent.length as usize], data.as_bytes());
        }

        #[test]
        fn damage_is_read_or_refused_in_one_line(at in 0..2048usize, byte: u8, length in 0..4096usize) {
            let mut archive = pack(&[("a.sigmf-data", "1234"), ("a.sigmf-meta", META)]);
            archive[at] = byte;
            archive.truncate(length);
            if let Err(error) = stem(&archive, "") {
                prop_assert!(!error.to_string().contains('\n'));
            }
        }
    }
}
