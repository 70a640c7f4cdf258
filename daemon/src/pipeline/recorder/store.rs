//! The directory of recordings, and its cap.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, SystemTime, UNIX_EPOCH};
use std::{fs, io};

use anyhow::{anyhow, ensure};
use rollcall_recordings::sigmf::{Capture, DATA_EXTENSION, GrowingList, Header, Pair, Writer};

use super::{Piece, RecordSettings, RecorderState};
use crate::source::GapCause;

/// A radio's estimate of the slot origin keeps moving. It is written again once it has moved this far.
const SLOT_TOLERANCE_CHIPS: f64 = 0.05;

/// One recording. Its files appear with its first sample.
pub struct OpenRecording {
    /// Follows the date in the files' names.
    suffix: String,
    /// The part of the stream that is still to be written.
    pub wanted: Range<u64>,
    /// As last noted.
    slot_origin_s: f64,
    writer: Option<Writer>,
}

impl OpenRecording {
    pub fn new(suffix: String, wanted: Range<u64>) -> Self {
        Self {
            suffix,
            wanted,
            slot_origin_s: 0.0,
            writer: None,
        }
    }
}

pub struct Store {
    directory: PathBuf,
    header: Header,
    max_bytes: u64,
    /// Bytes of samples in the directory, earlier runs' included.
    used_bytes: u64,
    state: Arc<RecorderState>,
}

impl Store {
    pub fn open(
        settings: &RecordSettings,
        header: Header,
        state: Arc<RecorderState>,
    ) -> anyhow::Result<Self> {
        let directory = &settings.directory;
        let used_bytes = fs::create_dir_all(directory)
            .and_then(|()| bytes_of_samples_in(directory))
            .map_err(|error| {
                anyhow!("cannot use {directory:?}: {error}; change directory in [record]")
            })?;
        let store = Self {
            directory: directory.clone(),
            header,
            max_bytes: settings.max_bytes,
            used_bytes,
            state,
        };
        store.check_room()?;
        Ok(store)
    }

    /// Writes what `recording` wants of `piece`. An error ends all recording.
    pub fn write(&mut self, recording: &mut OpenRecording, piece: &Piece) -> anyhow::Result<()> {
        let start = piece.index.max(recording.wanted.start);
        let end = (piece.end().min(recording.wanted.end))
            .min(start.saturating_add(self.room_in_samples()));
        if start >= end {
            return Ok(());
        }
        self.append(recording, piece, start..end)
            .map_err(|error| self.explain(error))?;
        let bytes = (end - start) * self.header.format.bytes_per_sample() as u64;
        self.used_bytes += bytes;
        self.state.bytes.fetch_add(bytes, Relaxed);
        self.check_room()
    }

    pub fn finish(&self, recording: OpenRecording) -> anyhow::Result<()> {
        let finished = recording.writer.map_or(Ok(()), Writer::finish);
        finished.map_err(|error| self.explain(error))
    }

    fn append(
        &self,
        recording: &mut OpenRecording,
        piece: &Piece,
        span: Range<u64>,
    ) -> io::Result<()> {
        let skipped = span.start - piece.index;
        let into_piece = Duration::from_secs_f64(skipped as f64 / self.header.sample_rate);
        let taken_at = piece.taken_at.map(|time| time + into_piece);
        let writer = match &mut recording.writer {
            Some(writer) => writer,
            empty => empty.insert(self.create(&recording.suffix, taken_at)?),
        };
        let position = writer.samples();
        let moved_chips =
            (piece.slot_origin_s - recording.slot_origin_s) * self.header.air.chip_rate;
        let follows_on = position > 0 && span.start == recording.wanted.start;
        // The capture goes first, so that no sample on disk is ever without its time.
        if !follows_on || moved_chips.abs() > SLOT_TOLERANCE_CHIPS {
            recording.slot_origin_s = piece.slot_origin_s;
            let after_gap = piece.after_gap.filter(|_| position > 0 && !follows_on);
            writer.add_capture(Capture {
                start: Some(position),
                global_index: Some(span.start),
                gap: after_gap,
                slot_origin_s: piece.slot_origin_s,
                // Unless samples were lost, their count is far more exact than the clock.
                taken_at: taken_at.filter(|_| !follows_on && after_gap != Some(GapCause::OwnBurst)),
                ..Capture::default()
            })?;
        }
        recording.wanted.start = span.end;
        writer.write(&piece.samples[skipped as usize..(span.end - piece.index) as usize])
    }

    fn create(&self, suffix: &str, taken_at: Option<SystemTime>) -> io::Result<Writer> {
        let time = taken_at.unwrap_or_else(SystemTime::now).max(UNIX_EPOCH);
        // Not every file system takes a colon.
        let date = humantime::format_rfc3339_micros(time)
            .to_string()
            .replace(['-', ':'], "");
        let pair = Pair::named(&self.directory.join(date + suffix));
        let writer = Writer::create(pair.clone(), &self.header, GrowingList::Captures)?;
        tracing::info!("recording to {:?}", pair.meta);
        Ok(writer)
    }

    fn room_in_samples(&self) -> u64 {
        self.max_bytes.saturating_sub(self.used_bytes)
            / self.header.format.bytes_per_sample() as u64
    }

    fn check_room(&self) -> anyhow::Result<()> {
        ensure!(
            self.room_in_samples() > 0,
            "{:?} has reached max_bytes = {}; move recordings away or raise it, then restart",
            self.directory,
            self.max_bytes
        );
        Ok(())
    }

    fn explain(&self, error: io::Error) -> anyhow::Error {
        let directory = &self.directory;
        anyhow!(
            "cannot write in {directory:?}: {error}; check its free space and permissions, then restart"
        )
    }
}

fn bytes_of_samples_in(directory: &Path) -> io::Result<u64> {
    let paths = fs::read_dir(directory)?.flatten().map(|entry| entry.path());
    let data = paths.filter(|path| path.extension().is_some_and(|end| end == DATA_EXTENSION));
    let sizes = data.filter_map(|path| Some(path.metadata().ok()?.len()));
    Ok(sizes.fold(0, u64::saturating_add))
}
