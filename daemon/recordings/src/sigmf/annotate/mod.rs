//! `--annotate`: the bursts as SigMF annotations, in the recording's own metadata.

mod coordinates;
mod sidecar;
pub mod splice;

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail, ensure};
use rollcall_dsp::{Detection, Input, Profile};
use serde_json::json;

use self::coordinates::Coordinates;
use self::sidecar::Sidecar;
use self::splice::{Entry, splice};
use super::annotation::{Annotation, band_hz};
use super::{MAX_METADATA_BYTES, key};
use crate::layout::Container;
use crate::parameters::is_same_rate;
use crate::storage::Storage;
use rollcall_files::{atomic, text};

pub struct Annotations {
    meta: PathBuf,
    /// For a recording that has no metadata yet.
    sidecar: Option<Sidecar>,
    coordinates: Coordinates,
    input: Input,
    is_mirrored: bool,
    total_samples: Option<u64>,
    air: Profile,
    /// Empty, or which of several channels is read.
    channel: String,
    entries: Vec<Entry>,
    /// The size of all entries, including those that were too many to keep.
    bytes: u64,
}

impl Annotations {
    /// Fails now, before the long run, if the annotations could not be written after it.
    pub fn plan(
        storage: &Storage,
        input: &Input,
        total_samples: Option<u64>,
        air: &Profile,
    ) -> anyhow::Result<Self> {
        let rate = storage.nominal_sample_rate;
        let (meta, axes, sidecar) = match &storage.container {
            Container::Pair(meta, axes) => {
                // A viewer would draw the boxes at the wrong frequencies.
                let stated = storage.stated_sample_rate.unwrap_or(rate);
                ensure!(
                    is_same_rate(stated, rate),
                    "{meta:?} gives another sample rate than this run; correct it before --annotate"
                );
                (meta.clone(), axes.clone(), None)
            }
            Container::Plain(framing) => Sidecar::plan(storage, *framing, rate)?,
            Container::Archive(_) => {
                bail!("--annotate does not change an archive; unpack it with `tar xf` first")
            }
            Container::Stream => bail!(
                "--annotate needs the samples in a plain file, not piped, compressed or of 24 bits, \
                 nor as text or between headers; save, unpack or convert them first, or use --csv"
            ),
        };
        let text = current_text(&meta, sidecar.as_ref())?;
        splice(&text, "", &[]).with_context(|| format!("cannot annotate {meta:?}"))?;
        atomic::check_replaceable(&meta)?;
        Ok(Self {
            coordinates: Coordinates::new(axes, &storage.gaps),
            meta,
            sidecar,
            input: *input,
            is_mirrored: storage.is_mirrored,
            total_samples,
            air: air.clone(),
            channel: match storage.channels {
                1 => String::new(),
                _ => format!(", channel {}", storage.channel),
            },
            entries: Vec::new(),
            bytes: 0,
        })
    }

    /// The files that it will create or change.
    pub fn files(&self) -> impl Iterator<Item = &Path> {
        let link = self.sidecar.as_ref().and_then(Sidecar::link);
        [self.meta.as_path()].into_iter().chain(link)
    }

    pub fn add(&mut self, detections: &[Detection]) {
        for burst in detections {
            let entry = self.entry(burst);
            self.bytes += entry.json.len() as u64;
            if self.bytes <= MAX_METADATA_BYTES {
                self.entries.push(entry);
            }
        }
    }

    /// Reads the metadata again, since somebody may have edited it during the run.
    pub fn write(mut self) -> anyhow::Result<()> {
        let meta = &self.meta;
        let mut sidecar = self.sidecar.take().filter(|_| !meta.exists());
        sidecar.iter_mut().for_each(Sidecar::make_link);
        let written = self.write_into(current_text(meta, sidecar.as_ref())?);
        let replaced = written.inspect_err(|_| sidecar.iter().for_each(Sidecar::remove_link))?;
        let annotations = match self.entries.len() {
            1 => "1 annotation".into(),
            count => format!("{count} annotations"),
        };
        match replaced {
            0 => tracing::info!("wrote {annotations} to {meta:?}"),
            _ => tracing::info!("wrote {annotations} to {meta:?}, for an earlier run's {replaced}"),
        }
        Ok(())
    }

    fn write_into(&self, text: String) -> anyhow::Result<usize> {
        let meta = &self.meta;
        let (text, replaced) = splice(&text, &self.generator(), &self.entries)
            .with_context(|| format!("cannot annotate {meta:?}"))?;
        ensure!(
            self.bytes.max(text.len() as u64) <= MAX_METADATA_BYTES,
            "so many annotations would take {meta:?} over the {} MiB that rollcall reads, \
             so it is left as it was; use --csv",
            MAX_METADATA_BYTES >> 20
        );
        atomic::replace(meta, &text)?;
        Ok(replaced)
    }

    /// Marks the annotations that the next run replaces.
    fn generator(&self) -> String {
        format!("rollcall detect{}", self.channel)
    }

    /// Only core keys, so that the metadata need declare no extension.
    fn entry(&self, burst: &Detection) -> Entry {
        let sample_at = |time_s: f64| {
            let index = (time_s * self.input.sample_rate).round() as u64;
            (self.coordinates).sample_at(index.min(self.total_samples.unwrap_or(u64::MAX)))
        };
        let start = sample_at(burst.time_s);
        let end = sample_at(burst.time_s + self.air.burst_s());
        // The middle, as the start may round into the capture before.
        let tuned_hz = self.coordinates.tuned_hz_at(start.midpoint(end));
        let side = if self.is_mirrored { -1.0 } else { 1.0 };
        let carrier_hz = tuned_hz + side * (self.input.offset_hz + burst.cfo_hz);
        let band_hz = band_hz(&self.air, carrier_hz);
        let annotation = Annotation {
            samples: start..end,
            band_hz: band_hz.start.floor()..band_hz.end.ceil(),
            label: format!("node {}{}", burst.node, self.channel),
        };
        let more = json!({
            key::COMMENT: format!(
                "SNR {:.1} dB, carrier offset {:.0} Hz, probability {:.3}",
                burst.snr_db, burst.cfo_hz, burst.probability
            ),
            key::GENERATOR: self.generator(),
        });
        let json = annotation.to_json(more).to_string();
        Entry { start, json }
    }
}

fn current_text(meta: &Path, sidecar: Option<&Sidecar>) -> anyhow::Result<String> {
    sidecar.map_or_else(|| read_text(meta), |sidecar| Ok(sidecar.text()))
}

fn read_text(meta: &Path) -> anyhow::Result<String> {
    ensure!(meta.is_file(), "{meta:?} is not a plain file");
    let mut bytes = Vec::new();
    File::open(meta)
        .and_then(|file| file.take(MAX_METADATA_BYTES).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {meta:?}"))?;
    let text = text::decode(&bytes)
        .with_context(|| format!("cannot annotate {meta:?}, which is compressed or damaged"))?;
    ensure!(
        !text.contains(char::REPLACEMENT_CHARACTER),
        "{meta:?} is in an unknown code page, which --annotate could garble; save it as UTF-8"
    );
    Ok(text.into())
}
