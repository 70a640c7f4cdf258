//! Metadata for a raw or WAV file, which goes beside it.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use serde_json::{Value, json};

use crate::description::Description;
use crate::error::RecordingError;
use crate::layout::{Axes, Container, Framing, Layout};
use crate::settings::RecordingSettings;
use crate::sigmf::capture::Capture;
use crate::sigmf::json::without_nulls;
use crate::sigmf::names::{DATA_EXTENSION, META_EXTENSION};
use crate::sigmf::{global, key, read};
use crate::storage::Storage;
use crate::stream::Stream;
use rollcall_files::paths::is_same_file;

pub struct Sidecar {
    /// The recording's name, within its directory.
    name: String,
    /// inspectrum and IQEngine ignore `core:dataset`, and look for the samples by this name. So a
    /// file of nothing but samples gets a link.
    link: Option<PathBuf>,
    global: Value,
    capture: Capture,
}

impl Sidecar {
    /// The metadata's path and axes, and what to begin it with unless an earlier run has made it.
    pub fn plan(
        storage: &Storage,
        framing: Framing,
        sample_rate: f64,
    ) -> anyhow::Result<(PathBuf, Axes, Option<Self>)> {
        let Storage { data, format, .. } = storage;
        let name = data.file_name().and_then(|name| name.to_str());
        let name = name.with_context(|| format!("SigMF cannot name {data:?}; rename it"))?;
        let [meta, link] = [META_EXTENSION, DATA_EXTENSION].map(|end| data.with_extension(end));
        let is_there = |path: &Path| path.symlink_metadata().is_ok();
        if is_there(&meta) {
            let axes = axes_in(&meta, storage, sample_rate)?;
            return Ok((meta, axes, None));
        }
        ensure!(
            !is_there(&link) || is_same_file(&link, data),
            "{meta:?} would describe {link:?}, which is another recording; rename that or {data:?}"
        );
        let centre_hz = storage.centre_hz.unwrap_or(0.0);
        let more = json!({
            key::NUM_CHANNELS: Some(storage.channels).filter(|&channels| channels > 1),
            key::TRAILING_BYTES: Some(framing.trailing_bytes).filter(|&bytes| bytes > 0),
        });
        let sidecar = Self {
            name: name.into(),
            link: (framing.header_bytes == 0).then_some(link),
            global: global::to_json(*format, sample_rate, more),
            capture: Capture {
                start: Some(0),
                frequency_hz: Some(centre_hz),
                header_bytes: framing.header_bytes,
                ..Capture::default()
            },
        };
        let axes = Axes {
            first_sample: 0,
            tunings: vec![(0, centre_hz)],
        };
        Ok((meta, axes, Some(sidecar)))
    }

    pub fn link(&self) -> Option<&Path> {
        self.link.as_deref()
    }

    /// On a file system without links, the metadata names the file instead.
    pub fn make_link(&mut self) {
        (self.link).take_if(|link| !link.exists() && symlink(&self.name, link).is_err());
    }

    pub fn remove_link(&self) {
        if let Some(link) = self.link().filter(|link| link.is_symlink())
            && link.file_name() != Some(self.name.as_ref())
        {
            // The first error is the one to report.
            let _ = fs::remove_file(link);
        }
    }

    pub fn text(&self) -> String {
        let mut global = self.global.clone();
        global[key::DATASET] = json!(self.link.is_none().then_some(&self.name));
        let metadata = json!({
            "global": without_nulls(global),
            "captures": [self.capture.to_json()],
        });
        format!("{metadata:#}\n")
    }
}

/// Annotations would be misplaced in metadata that describes other samples.
fn axes_in(meta: &Path, storage: &Storage, sample_rate: f64) -> anyhow::Result<Axes> {
    let data = &storage.data;
    let (described, described_rate) =
        described_by(meta).with_context(|| format!("{meta:?} is in the way of --annotate"))?;
    let axes = match described.container {
        Container::Pair(_, axes) if is_same_file(&described.data, data) => axes,
        _ => bail!("{meta:?} describes another recording than {data:?}; rename one of them"),
    };
    ensure!(
        (described.format, described_rate) == (storage.format, sample_rate),
        "{meta:?} gives {data:?} another format or rate than this run; correct or remove it"
    );
    Ok(axes)
}

/// The samples that `meta` describes, and their rate.
fn described_by(meta: &Path) -> Result<(Storage, f64), RecordingError> {
    let settings = RecordingSettings {
        path: meta.into(),
        ..RecordingSettings::default()
    };
    let layout = match read::layout(&settings)? {
        Some(layout) => layout,
        // A directory or a dangling link: opening it says which.
        None => Layout::raw(meta.into(), Stream::open(meta)?),
    };
    let description = Description::of(&layout, &settings)?;
    Ok((
        Storage::of(&layout, &description),
        description.sample_rate.value,
    ))
}
