//! Tells which kind of file a recording is, and has that format's module lay it out.

use std::time::Duration;

use crate::error::RecordingError;
use crate::layout::Layout;
use crate::settings::RecordingSettings;
use crate::stream::{MAGIC_BYTES, Stream};
use crate::{array, columns, compression, gnuradio, portapack, sdriq, sigmf, wav};
use rollcall_files::npy;

const MAGIC_TIMEOUT: Duration = Duration::from_millis(500);

/// What no format claims is raw samples.
pub fn open(settings: &RecordingSettings) -> Result<Layout, RecordingError> {
    if let Some(layout) = sigmf::layout(settings)? {
        return Ok(layout);
    }
    let (named, chosen) = (&settings.path, settings.format);
    let described = gnuradio::samples_of(named).or_else(|| portapack::samples_of(named));
    let path = described.as_deref().unwrap_or(named);
    let mut stream = Stream::open(path)?;
    await_head(&mut stream, MAGIC_BYTES, settings)?;
    if columns::may_begin(stream.available()) {
        await_head(&mut stream, columns::HEAD_BYTES, settings)?;
    }
    let head = stream.available();
    if let Some(kind) = compression::unsupported(head) {
        return Err(RecordingError::Unsupported(path.into(), kind));
    }
    // The content takes precedence over the name, which only decides which format reports the error.
    let is_named = |ends: &[&str]| chosen.is_none() && compression::is_named(path, ends);
    if wav::is_wav(head) {
        wav::layout(path, stream, chosen)
    } else if head.starts_with(npy::MAGIC) {
        array::layout(path, stream, chosen)
    } else if gnuradio::is_header(head) {
        gnuradio::layout(path, stream, None)
    } else if let Some(headers) = gnuradio::headers_of(path) {
        gnuradio::layout(path, stream, Some(headers))
    } else if sdriq::is_sdriq(head) || is_named(&["sdriq"]) {
        sdriq::layout(path, stream)
    } else if is_named(&["wav"]) {
        wav::layout(path, stream, chosen)
    } else if columns::is_columns(head) || is_named(&columns::EXTENSIONS) {
        columns::layout(path, stream, chosen)
    } else {
        let mut layout = Layout::raw(path.into(), stream);
        portapack::describe(&mut layout, settings)?;
        Ok(layout)
    }
}

/// A pipe whose format the user has given may stay silent for long, and must not hold up the start.
fn await_head(
    stream: &mut Stream,
    bytes: usize,
    settings: &RecordingSettings,
) -> Result<(), RecordingError> {
    let is_described = settings.format.is_some() && settings.sample_rate.is_some();
    let outcome = match is_described && !settings.path.is_file() {
        true => stream.wait(bytes, MAGIC_TIMEOUT).map(drop),
        false => stream.peek(bytes).map(drop),
    };
    outcome.map_err(RecordingError::reading(&settings.path))
}
