//! Metadata for a raw or WAV file, which goes beside it.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use serde_json::{Value, json};

use crate::atomic::is_same_file;
use crate::sigmf::{DATA_EXTENSION, META_EXTENSION, key, without_nulls};
use crate::{Captures, Container, Framing, Recording, RecordingSettings, Storage};

pub struct Sidecar {
    /// The recording's name, within its directory.
    name: String,
    /// inspectrum and IQEngine ignore `core:dataset`, and look for the samples by this name. So a
    /// file of nothing but samples gets a link.
    link: Option<PathBuf>,
    global: Value,
    capture: Value,
}

impl Sidecar {
    /// The metadata's path and terms, and what to begin it with unless an earlier run has made it.
    pub fn plan(
        storage: &Storage,
        framing: Framing,
        sample_rate: f64,
    ) -> anyhow::Result<(PathBuf, Captures, Option<Self>)> {
        let Storage { data, format, .. } = storage;
        let name = data.file_name().and_then(|name| name.to_str());
        let name = name.with_context(|| format!("SigMF cannot name {data:?}; rename it"))?;
        let [meta, link] = [META_EXTENSION, DATA_EXTENSION].map(|end| data.with_extension(end));
        let is_there = |path: &Path| path.symlink_metadata().is_ok();
        if is_there(&meta) {
            let captures = captures_in(&meta, storage, sample_rate)?;
            return Ok((meta, captures, None));
        }
        ensure!(
            !is_there(&link) || is_same_file(&link, data),
            "{meta:?} would describe {link:?}, which is another recording; rename that or {data:?}"
        );
        let centre_hz = storage.centre_hz.unwrap_or(0.0);
        let if_any = |bytes: u64| Some(bytes).filter(|&bytes| bytes > 0);
        let sidecar = Self {
            name: name.into(),
            link: (framing.header_bytes == 0).then_some(link),
            global: json!({
                "core:version": "1.2.0",
                "core:datatype": format.to_string(),
                "core:sample_rate": sample_rate,
                "core:num_channels": Some(storage.channels).filter(|&channels| channels > 1),
                "core:trailing_bytes": if_any(framing.trailing_bytes),
            }),
            capture: json!({
                key::SAMPLE_START: 0,
                "core:frequency": centre_hz,
                "core:header_bytes": if_any(framing.header_bytes),
            }),
        };
        let captures = Captures {
            first_sample: 0,
            tunings: vec![(0, centre_hz)],
        };
        Ok((meta, captures, Some(sidecar)))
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
            // The first error is the one to tell.
            let _ = fs::remove_file(link);
        }
    }

    pub fn text(&self) -> String {
        let mut global = self.global.clone();
        global["core:dataset"] = json!(self.link.is_none().then_some(&self.name));
        let metadata = json!({
            "global": without_nulls(global),
            "captures": [without_nulls(self.capture.clone())],
        });
        format!("{metadata:#}\n")
    }
}

/// Annotations would be misplaced in metadata that tells of other samples.
fn captures_in(meta: &Path, storage: &Storage, sample_rate: f64) -> anyhow::Result<Captures> {
    let data = &storage.data;
    let recording = Recording::open(&RecordingSettings {
        path: meta.into(),
        ..RecordingSettings::default()
    });
    let recording = recording.with_context(|| format!("{meta:?} is in the way of --annotate"))?;
    let described = recording.storage();
    let captures = match described.container {
        Container::Pair(_, captures) if is_same_file(&described.data, data) => captures,
        _ => bail!("{meta:?} describes another recording than {data:?}; rename one of them"),
    };
    ensure!(
        (described.format, recording.input().sample_rate) == (storage.format, sample_rate),
        "{meta:?} gives {data:?} another format or rate than this run; correct or remove it"
    );
    Ok(captures)
}
