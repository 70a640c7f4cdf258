//! SigMF recordings: what their metadata says of how to read the samples.

mod archive;
mod error;
mod fields;
mod locate;
mod metadata;
mod seek;
mod segments;
#[cfg(test)]
mod tests;

use std::path::Path;

use serde_json::Value;

use self::error::SigmfError;
use self::fields::field;
pub use self::fields::profile;
use self::metadata::Metadata;
use super::json::count;
use super::key;
use crate::error::RecordingError;
use crate::layout::{Container, Layout, Segment};
use crate::parameters::Parameters;
use crate::settings::RecordingSettings;
use crate::stream::MAGIC_BYTES;
use crate::wav;

/// Where a stream's length is unknown, its trailer waits in memory.
const MAX_TRAILER_BYTES: u64 = 16 << 20;

/// The layout of the recording that `settings` name, if it is SigMF.
pub fn layout(settings: &RecordingSettings) -> Result<Option<Layout>, RecordingError> {
    let Some(opened) = locate::open(&settings.path)? else {
        return Ok(None);
    };
    let (metadata, path) = (&opened.metadata, &opened.described_in);
    let mut layout = Layout::raw(opened.data_path, opened.stream);
    layout.container = match layout.path.starts_with(path) {
        true => Container::Archive(path.clone()),
        false => Container::Pair(path.clone(), segments::axes(metadata)),
    };
    let is_wav = is_wav(&mut layout).map_err(RecordingError::reading(path))?;
    describe(&mut layout, metadata, settings, path).map_err(|error| error.of(path))?;
    let has_inner_headers =
        (layout.segments.iter()).any(|segment| segment.position > 0 && segment.header_bytes > 0);
    if is_wav && !has_inner_headers {
        return as_wav(layout, settings).map(Some);
    }
    exclude_trailer(&mut layout, metadata).map_err(|error| error.of(path))?;
    Ok(Some(layout))
}

/// A pipe may stay silent for long, so it is not sniffed.
fn is_wav(layout: &mut Layout) -> std::io::Result<bool> {
    let is_pipe = layout.path.exists() && !layout.path.is_file();
    Ok(!is_pipe && wav::is_wav(layout.stream.peek(MAGIC_BYTES)?))
}

/// A WAV header overrides the metadata on where the samples are and how they are stored: converters call its
/// unsigned bytes signed, and people leave out the header's length.
fn as_wav(mut described: Layout, settings: &RecordingSettings) -> Result<Layout, RecordingError> {
    let stated = described.parameters;
    let format = stated.format.map(|format| format.value);
    let pairing = format.filter(|format| !format.is_real() || settings.channel.is_some());
    let wav = wav::layout(
        &described.path,
        described.stream,
        settings.format.or(pairing),
    )?;
    let stored = Parameters {
        format: wav.parameters.format,
        ..Parameters::default()
    };
    let mut warnings = Vec::new();
    let parameters = Parameters::merge(&[stored, stated, wav.parameters], &mut warnings);
    warnings
        .iter()
        .for_each(|warning| tracing::warn!("{warning}"));
    described
        .segments
        .iter_mut()
        .for_each(|segment| segment.header_bytes = 0);
    Ok(Layout {
        stream: wav.stream,
        channels: wav.channels,
        parameters,
        ..described
    })
}

fn exclude_trailer(layout: &mut Layout, metadata: &Metadata) -> Result<(), SigmfError> {
    let stated = metadata.global.get(key::TRAILING_BYTES);
    let bytes = field(key::TRAILING_BYTES, stated, None, count)?.unwrap_or(0);
    if layout.stream.remaining().is_none() && bytes > MAX_TRAILER_BYTES {
        return Err(SigmfError::LongTrailer);
    }
    (layout.stream).exclude_trailer(bytes.try_into().unwrap_or(usize::MAX));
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
    layout.parameters = fields::parameters(metadata, settings)?;
    layout.air = global.get(key::AIR).cloned();
    layout.own_node = (global.get(key::OWN_NODE)).and_then(|id| count(id)?.try_into().ok());
    // Writers that never set the field leave a zero in it.
    let channels = amount(key::NUM_CHANNELS)?.unwrap_or(1).max(1);
    layout.channels = channels.try_into().unwrap_or(usize::MAX);
    pair_channels(layout, metadata, settings);

    layout.segments = segments::read(metadata, path)?;
    // It belongs in a capture, but can mean only one thing here.
    if let Some(header_bytes) =
        amount(key::HEADER_BYTES)?.filter(|_| !segments::has_headers(metadata))
    {
        layout.segments.push_front(Segment {
            header_bytes,
            ..Segment::default()
        });
    }

    let sample_rate = layout.parameters.sample_rate.map(|rate| rate.value);
    segments::warn_of_breaks(
        &metadata.captures,
        settings.sample_rate.or(sample_rate),
        path,
    );
    Ok(())
}

/// Two real channels are I and Q if the user says so, or if they were a stereo WAV file.
fn pair_channels(layout: &mut Layout, metadata: &Metadata, settings: &RecordingSettings) {
    let recorder = metadata.global.get(key::RECORDER).and_then(Value::as_str);
    let was_wav = recorder.is_some_and(|name| name.contains("WAV converter"));
    let are_paired = match settings.format {
        Some(format) => !format.is_real(),
        None => was_wav && settings.channel.is_none(),
    };
    if let Some(format) = &mut layout.parameters.format
        && format.value.is_real()
        && layout.channels == 2
        && are_paired
    {
        format.value = format.value.with_real(false);
        format.origin = "the SigMF metadata, whose two real channels are taken as I and Q";
        layout.channels = 1;
    }
}
