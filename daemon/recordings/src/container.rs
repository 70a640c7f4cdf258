//! Tells which kind of file a recording is, and has that format's module lay it out.

use std::path::Path;
use std::time::Duration;

use crate::error::RecordingError;
use crate::layout::Layout;
use crate::settings::RecordingSettings;
use crate::stream::{MAGIC_BYTES, Stream};
use crate::{compression, sigmf, wav};

const MAGIC_TIMEOUT: Duration = Duration::from_millis(500);

/// What no format claims is raw samples.
pub fn open(settings: &RecordingSettings) -> Result<Layout, RecordingError> {
    let path = &settings.path;
    if let Some(layout) = sigmf::layout(settings)? {
        return Ok(layout);
    }
    let mut stream = Stream::open(path)?;
    await_magic(&mut stream, settings).map_err(RecordingError::reading(path))?;
    if let Some(kind) = compression::unsupported(stream.available()) {
        return Err(RecordingError::Unsupported(path.clone(), kind));
    }
    if wav::is_wav(stream.available()) || is_named_wav(path) && settings.format.is_none() {
        return wav::layout(path, stream, settings.format);
    }
    Ok(Layout::raw(path.clone(), stream))
}

/// A pipe that the user has described may stay silent for long, and must not hold up the start.
fn await_magic(stream: &mut Stream, settings: &RecordingSettings) -> std::io::Result<()> {
    let is_described = settings.format.is_some() && settings.sample_rate.is_some();
    match is_described && !settings.path.is_file() {
        true => stream.wait(MAGIC_BYTES, MAGIC_TIMEOUT).map(drop),
        false => stream.peek(MAGIC_BYTES).map(drop),
    }
}

fn is_named_wav(path: &Path) -> bool {
    (path.extension()).is_some_and(|extension| extension.eq_ignore_ascii_case("wav"))
}
