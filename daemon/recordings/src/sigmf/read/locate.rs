//! Finds a recording's metadata and samples, on disk or in an archive.

use std::ffi::OsStr;
use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use super::archive::{self, Extent};
use super::error::SigmfError;
use super::metadata::Metadata;
use super::seek::{ForwardSeek, skip};
use crate::compression;
use crate::error::RecordingError;
use crate::sigmf::key;
use crate::sigmf::names::{self, DATA_EXTENSION, META_EXTENSION};
use crate::stream::Stream;
use rollcall_files::paths::{add_extension, directory_of};

/// A recording that has been found, and not yet interpreted.
pub struct Opened {
    /// The metadata file, or the archive.
    pub described_in: PathBuf,
    pub metadata: Metadata,
    pub data_path: PathBuf,
    /// The whole of the data file.
    pub stream: Stream,
}

/// The SigMF recording that `named` stands for, if any.
pub fn open(named: &Path) -> Result<Option<Opened>, RecordingError> {
    if let Some((archive, chosen)) = names::archive(named) {
        return in_archive(archive, chosen).map(Some);
    }
    if !named.exists() || named.is_dir() {
        let meta = names::possible_stems(named).find_map(|stem| metadata_of(&stem));
        return meta.map(|meta| from_metadata(&meta)).transpose();
    }
    if names::strip_extension(named, META_EXTENSION).is_some() {
        return from_metadata(named).map(Some);
    }
    if names::strip_extension(named, "sigmf-collection").is_some() {
        return Err(SigmfError::Collection.of(named));
    }
    let stem = names::strip_extension(named, DATA_EXTENSION);
    let Some(meta) = stem.as_deref().and_then(metadata_of) else {
        return with_sidecar(named);
    };
    open_pair(&meta, read_metadata(&meta)?, named.into()).map(Some)
}

fn metadata_of(stem: &Path) -> Option<PathBuf> {
    names::on_disk(stem, META_EXTENSION)
}

/// A file of any other name is SigMF if metadata with its stem has it as its `core:dataset`.
fn with_sidecar(named: &Path) -> Result<Option<Opened>, RecordingError> {
    let unpacked = names::unpacked(named);
    let is_named = |name: &OsStr| [named.file_name(), unpacked.file_name()].contains(&Some(name));
    let stems = [named.into(), unpacked.clone(), unpacked.with_extension("")];
    let mut sidecars = Vec::from_iter(stems.iter().filter_map(|stem| metadata_of(stem)));
    sidecars.dedup();
    for meta in sidecars.iter().filter(|meta| meta.is_file()) {
        match read_metadata(meta) {
            Ok(metadata) if (dataset(&metadata).and_then(names::dataset)).is_some_and(is_named) => {
                return open_pair(meta, metadata, named.into()).map(Some);
            }
            Ok(_) => {}
            Err(error) => tracing::warn!("ignoring the metadata beside {named:?}: {error}"),
        }
    }
    Ok(None)
}

fn from_metadata(meta: &Path) -> Result<Opened, RecordingError> {
    let metadata = read_metadata(meta)?;
    let stem = names::stem(meta).unwrap_or_default();
    let Some(text) = dataset(&metadata) else {
        let data = names::on_disk(&stem, DATA_EXTENSION);
        let data = data.ok_or_else(|| no_data(&metadata, &stem).of(meta))?;
        return open_pair(meta, metadata, data);
    };
    let data = meta.with_file_name(names::dataset(text).unwrap_or_default());
    let data = match locate_dataset(&data, meta, text) {
        // As when an archive has been unpacked.
        Err(missing @ SigmfError::NoData(_)) => {
            let usual = names::on_disk(&stem, DATA_EXTENSION).ok_or_else(|| missing.of(meta))?;
            tracing::warn!("the core:dataset {text:?} is missing, so {usual:?} is read");
            usual
        }
        located => located.map_err(|error| error.of(meta))?,
    };
    open_pair(meta, metadata, data)
}

/// `data` or a compressed copy of it, if that is the file that `text` names and no symbolic link leads elsewhere.
fn locate_dataset(data: &Path, meta: &Path, text: &str) -> Result<PathBuf, SigmfError> {
    let packed = compression::EXTENSIONS.map(|extension| add_extension(data, extension));
    let found = [data.into()]
        .into_iter()
        .chain(packed)
        .find(|file| file.is_file());
    let real_folder = directory_of(meta).canonicalize().ok();
    let is_inside = |file: &Path| {
        let real = file.canonicalize().ok().zip(real_folder.as_ref());
        real.is_some_and(|(file, folder)| file.starts_with(folder))
    };
    let is_bare = names::dataset(text) == Some(text.as_ref());
    // A file with the metadata's stem is its own data file, and may be a link, as a `.sigmf-data` file may.
    let has_same_stem = is_bare && names::stem(meta) == Some(data.with_extension(""));
    match found {
        Some(file) if has_same_stem || is_inside(&file) => {
            if !is_bare {
                tracing::warn!("core:dataset may name no folder, so {text:?} is taken as {file:?}");
            }
            Ok(file)
        }
        None if is_bare => Err(SigmfError::NoData(data.into())),
        _ => Err(SigmfError::Outside(text.into())),
    }
}

fn open_pair(
    meta: &Path,
    metadata: Metadata,
    data_path: PathBuf,
) -> Result<Opened, RecordingError> {
    Ok(Opened {
        described_in: meta.into(),
        metadata,
        stream: Stream::open(&data_path)?,
        data_path,
    })
}

fn read_metadata(path: &Path) -> Result<Metadata, RecordingError> {
    let stream = Stream::open(path)?;
    let length = stream.remaining();
    Metadata::read(stream, length).map_err(|error| SigmfError::from(error).of(path))
}

fn dataset(metadata: &Metadata) -> Option<&str> {
    metadata.global.get(key::DATASET)?.as_str()
}

fn no_data(metadata: &Metadata, stem: &Path) -> SigmfError {
    let usual = add_extension(stem, DATA_EXTENSION);
    match (dataset(metadata), metadata.global.get(key::METADATA_ONLY)) {
        (Some(name), _) => SigmfError::NoData(name.into()),
        (_, Some(only)) if only == true => SigmfError::MetadataOnly(usual),
        _ => SigmfError::NoData(usual),
    }
}

/// The samples usually come before the metadata, so the archive is opened twice.
fn in_archive(path: &Path, chosen: &Path) -> Result<Opened, RecordingError> {
    let mut stream = Stream::open(path)?;
    let head = stream.peek(8).map_err(RecordingError::reading(path))?;
    if let Some(kind) = compression::unsupported(head) {
        return Err(RecordingError::Unsupported(path.into(), kind));
    }
    let contents = match stream.remaining() {
        Some(_) => archive::scan(
            File::open(path).map_err(RecordingError::reading(path))?,
            chosen,
        ),
        None => archive::scan(ForwardSeek::new(stream), chosen),
    };
    let archive::Contents {
        stem,
        metadata,
        files,
    } = contents.map_err(|error| SigmfError::from(error).of(path))?;
    let declared = dataset(&metadata).and_then(names::dataset);
    // Archivers rename the data file, and some leave its old name in the metadata.
    let name = (declared.map(|name| stem.with_file_name(name)))
        .filter(|name| files.contains_key(name))
        .or_else(|| names::among(files.keys(), &stem, DATA_EXTENSION))
        .ok_or_else(|| no_data(&metadata, &stem).of(path))?;
    let data_path = path.join(&name);
    let stream = member(Stream::open(path)?, files[&name], &data_path);
    Ok(Opened {
        described_in: path.into(),
        metadata,
        stream: stream.map_err(RecordingError::reading(path))?,
        data_path,
    })
}

fn member(mut archive: Stream, extent: Extent, path: &Path) -> io::Result<Stream> {
    skip(&mut archive, extent.start)?;
    if archive.remaining().is_some_and(|left| left < extent.length) {
        tracing::warn!("{path:?} is cut short; reading what is there");
    }
    archive.limit_to(extent.length);
    match archive.remaining().is_some() && !compression::has_extension(path) {
        true => Ok(archive),
        false => Stream::of_reader(archive, path),
    }
}
