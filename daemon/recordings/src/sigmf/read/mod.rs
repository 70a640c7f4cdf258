//! SigMF recordings: what their metadata says of how to read the samples.

pub mod archive;
mod captures;
mod error;
mod json;
pub mod metadata;
mod names;
mod open;

use std::collections::VecDeque;
use std::path::Path;

use rollcall_dsp::Profile;
use serde::Deserialize;
use serde_json::{Map, Value};

pub use self::error::SigmfError;
pub use self::json::mend as mend_json;
use self::json::{count, number};
pub use self::metadata::MAX_BYTES as MAX_METADATA_BYTES;
use self::metadata::{
    DATATYPE, FREQUENCY, HEADER_BYTES, Metadata, NUM_CHANNELS, RECORDER, SAMPLE_RATE,
    TRAILING_BYTES,
};
use crate::sigmf::key;
use crate::{
    Container, Fact, Facts, Layout, MAGIC_BYTES, RecordingError, RecordingSettings, Seam,
    is_sample_rate, wav,
};

const ORIGIN: &str = "the SigMF metadata";
/// Where a stream's length is unknown, its trailer waits in memory.
const MAX_WITHHELD_BYTES: u64 = 16 << 20;

/// The layout of the recording that `settings` name, if it is SigMF.
pub fn layout(settings: &RecordingSettings) -> Result<Option<Layout>, RecordingError> {
    let Some(opened) = open::open(&settings.path)? else {
        return Ok(None);
    };
    let (metadata, path) = (&opened.metadata, &opened.described_in);
    let mut layout = Layout::raw(opened.data_path, opened.stream);
    layout.container = match layout.path.starts_with(path) {
        true => Container::Archive(path.clone()),
        false => Container::Pair(path.clone(), captures::terms(metadata)),
    };
    let is_wav = is_wav(&mut layout).map_err(RecordingError::reading(path))?;
    describe(&mut layout, metadata, settings, path).map_err(|error| error.of(path))?;
    let has_inner_headers =
        (layout.seams.iter()).any(|seam| seam.position > 0 && seam.header_bytes > 0);
    if is_wav && !has_inner_headers {
        return as_wav(layout, settings).map(Some);
    }
    withhold_trailer(&mut layout, metadata).map_err(|error| error.of(path))?;
    Ok(Some(layout))
}

/// A pipe may stay silent for long, so it is not asked.
fn is_wav(layout: &mut Layout) -> std::io::Result<bool> {
    let is_pipe = layout.path.exists() && !layout.path.is_file();
    Ok(!is_pipe && wav::is_wav(layout.stream.peek(MAGIC_BYTES)?))
}

/// A WAV file knows best where its samples are and how they are stored: converters call its
/// unsigned bytes signed, and people leave out its header's length.
fn as_wav(mut described: Layout, settings: &RecordingSettings) -> Result<Layout, RecordingError> {
    let stated = described.facts;
    let format = stated.format.map(|format| format.value);
    let pairing = format.filter(|format| !format.is_real() || settings.channel.is_some());
    let wav = wav::layout(
        &described.path,
        described.stream,
        settings.format.or(pairing),
    )?;
    let stored = Facts {
        format: wav.facts.format,
        ..Facts::default()
    };
    let mut doubts = Vec::new();
    let facts = Facts::weigh(&[stored, stated, wav.facts], &mut doubts);
    doubts.iter().for_each(|doubt| tracing::warn!("{doubt}"));
    described
        .seams
        .iter_mut()
        .for_each(|seam| seam.header_bytes = 0);
    Ok(Layout {
        stream: wav.stream,
        channels: wav.channels,
        facts,
        ..described
    })
}

fn withhold_trailer(layout: &mut Layout, metadata: &Metadata) -> Result<(), SigmfError> {
    let stated = metadata.global.get(TRAILING_BYTES);
    let bytes = field(TRAILING_BYTES, stated, None, count)?.unwrap_or(0);
    if layout.stream.remaining().is_none() && bytes > MAX_WITHHELD_BYTES {
        return Err(SigmfError::LongTrailer);
    }
    (layout.stream).withhold(bytes.try_into().unwrap_or(usize::MAX));
    Ok(())
}

fn describe(
    layout: &mut Layout,
    metadata: &Metadata,
    settings: &RecordingSettings,
    path: &Path,
) -> Result<(), SigmfError> {
    let global = &metadata.global;
    let amount = |key| field(key, global.get(key), None, count);
    layout.facts = facts(metadata, settings)?;
    layout.air = global.get(key::AIR).cloned();
    layout.own_node = (global.get(key::OWN_NODE)).and_then(|id| count(id)?.try_into().ok());
    // Writers that never set the field leave a zero in it.
    let channels = amount(NUM_CHANNELS)?.unwrap_or(1).max(1);
    layout.channels = channels.try_into().unwrap_or(usize::MAX);
    pair_channels(layout, metadata, settings);

    layout.seams = seams(metadata, path)?;
    // It belongs in a capture, but can mean only one thing here.
    if let Some(header_bytes) = amount(HEADER_BYTES)?.filter(|_| !has_headers(metadata)) {
        layout.seams.push_front(Seam {
            header_bytes,
            ..captures::plain_seam()
        });
    }

    let sample_rate = layout.facts.sample_rate.map(|rate| rate.value);
    captures::warn_of_breaks(
        &metadata.captures,
        settings.sample_rate.or(sample_rate),
        path,
    );
    Ok(())
}

/// Two real channels are I and Q if the user says so, or if they were a stereo WAV file.
fn pair_channels(layout: &mut Layout, metadata: &Metadata, settings: &RecordingSettings) {
    let recorder = metadata.global.get(RECORDER).and_then(Value::as_str);
    let was_wav = recorder.is_some_and(|name| name.contains("WAV converter"));
    let are_paired = match settings.format {
        Some(format) => !format.is_real(),
        None => was_wav && settings.channel.is_none(),
    };
    if let Some(format) = &mut layout.facts.format
        && format.value.is_real()
        && layout.channels == 2
        && are_paired
    {
        format.value = format.value.with_real(false);
        format.origin = "the SigMF metadata, whose two real channels are taken as I and Q";
        layout.channels = 1;
    }
}

/// A field may be unusable if `settings` replace it.
fn facts(metadata: &Metadata, settings: &RecordingSettings) -> Result<Facts, SigmfError> {
    let global = &metadata.global;
    let format = field(DATATYPE, global.get(DATATYPE), Some("--format"), |value| {
        value
            .as_str()?
            .trim()
            .to_lowercase()
            .replace(['-', ' '], "_")
            .parse()
            .ok()
    });
    let rate = metadata.sample_rate.as_ref();
    let rate = field(SAMPLE_RATE, rate, Some("--sample-rate"), |value| {
        number(value).filter(|&rate| is_sample_rate(rate))
    });
    let offset = field(
        key::OFFSET_HZ,
        global.get(key::OFFSET_HZ),
        Some("--offset"),
        number,
    );
    let centre_hz = (metadata
        .captures
        .iter()
        .find_map(|capture| capture.frequency_hz))
    .or_else(|| number(global.get(FREQUENCY)?))
    // Writers that do not know it put a zero, and so do we, since viewers need a number.
    .filter(|&centre_hz| centre_hz != 0.0);
    Ok(Facts {
        format: fact(format, settings.format)?,
        sample_rate: fact(rate, settings.sample_rate)?,
        centre_hz: Fact::stated(centre_hz, ORIGIN),
        offset_hz: fact(offset, settings.offset_hz)?,
    })
}

fn fact<T>(
    field: Result<Option<T>, SigmfError>,
    given: Option<T>,
) -> Result<Option<Fact<T>>, SigmfError> {
    let value = field.or_else(|error| given.map(|_| None).ok_or(error))?;
    Ok(Fact::stated(value, ORIGIN))
}

/// A field that may be absent, but must make sense where it is present.
fn field<T>(
    key: &'static str,
    value: Option<&Value>,
    flag: Option<&'static str>,
    parse: impl Fn(&Value) -> Option<T>,
) -> Result<Option<T>, SigmfError> {
    let unusable = |value: &Value| SigmfError::BadField {
        key,
        value: value.clone(),
        flag,
    };
    (value.map(|value| parse(value).ok_or_else(|| unusable(value)))).transpose()
}

fn seams(metadata: &Metadata, path: &Path) -> Result<VecDeque<Seam>, SigmfError> {
    let mut seams = captures::seams(metadata);
    if seams.is_none() && has_headers(metadata) {
        return Err(SigmfError::LostHeaders);
    }
    let marked = (seams.as_mut()).and_then(|seams| captures::mark_gaps(metadata, seams));
    if marked.is_none() {
        tracing::warn!(
            "the captures of {path:?} are out of order or have unusable indices, \
             so it is read as one unbroken stream and its times may be wrong"
        );
    }
    Ok(seams.unwrap_or_default())
}

fn has_headers(metadata: &Metadata) -> bool {
    (metadata.captures.iter()).any(|capture| capture.header_bytes > 0)
}

/// The profile in `rollcall:air`. As in a config, a whole number may be written as a float.
pub fn profile(air: &Value) -> Result<Profile, String> {
    let mut air = air.clone();
    for value in air.as_object_mut().into_iter().flat_map(Map::values_mut) {
        if let Some(whole) = count(value).filter(|_| value.is_number()) {
            *value = whole.into();
        }
    }
    let profile = Profile::deserialize(air).map_err(|error| error.to_string())?;
    profile.validate().map_err(|error| error.to_string())?;
    Ok(profile)
}
