//! What is left of the samples once the bursts are cancelled, as a SigMF recording.

use std::io;
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use anyhow::{Context, bail, ensure};
use crossbeam_channel::{Sender, unbounded};
use num_complex::Complex32;
use rollcall_dsp::{Detector, Receiver, Report};
use rollcall_recordings::sigmf::{Capture, GrowingList, Header, Pair, Writer};
use rollcall_recordings::{GapCause, Recording};

use crate::config::Config;
use crate::source::StreamInfo;
use crate::status::event::Gap;

/// Where and when a recording was made, as far as is known.
#[derive(Clone, Copy)]
pub struct Provenance {
    channel_hz: Option<f64>,
    unix_origin_s: Option<f64>,
}

impl Provenance {
    /// `configured_hz` is the channel's frequency by the config.
    pub fn of(recording: &Recording, configured_hz: Option<f64>) -> Self {
        Self {
            channel_hz: recording.frequency_hz().or(configured_hz),
            unix_origin_s: recording.unix_origin_s(),
        }
    }
}

pub struct ResidualFile {
    path: PathBuf,
    /// After the first error, nothing more is written.
    writer: io::Result<Writer>,
    /// Each block's samples arrive just ahead of its report.
    blocks: crossbeam_channel::Receiver<Vec<Complex32>>,
    pub inlet: Sender<Vec<Complex32>>,
    sample_rate: f64,
    unix_origin_s: Option<f64>,
    /// The stream index of the next sample to write, once any has been written.
    next_index: Option<u64>,
}

impl ResidualFile {
    pub fn create(
        name: &Path,
        info: StreamInfo,
        provenance: Provenance,
        config: &Config,
    ) -> anyhow::Result<Self> {
        ensure!(
            config.detector.kind != Detector::MatchedFilter,
            "the matched filter cancels nothing, so it leaves no residual; \
             use --detector rst-map, or leave out --residual"
        );
        ensure!(
            !name.is_dir(),
            "--residual {name:?} is a directory; name a recording, as in {:?}",
            name.join("residual")
        );
        let pair = Pair::named(name);
        if let Some(path) = pair.existing().next() {
            bail!("{path:?} exists; remove it, or give --residual another name");
        }
        let stages = Receiver::new(&config.air, &info.input(), &config.detector)?.into_stages();
        let header = Header {
            description: "What is left once rollcall has cancelled the bursts that it found".into(),
            format: "cf32_le".parse()?,
            sample_rate: stages.sync.working_rate(),
            offset_hz: 0.0,
            frequency_hz: provenance.channel_hz,
            own_node: None,
            air: config.air.clone(),
        };
        let path = pair.data.clone();
        let writer = Writer::create(pair, &header, GrowingList::Captures)
            .with_context(|| format!("cannot create {path:?}"))?;
        let (inlet, blocks) = unbounded();
        Ok(Self {
            path,
            writer: Ok(writer),
            blocks,
            inlet,
            sample_rate: header.sample_rate,
            unix_origin_s: provenance.unix_origin_s,
            next_index: None,
        })
    }

    pub fn add(&mut self, gaps: &[Gap], report: &Report) {
        let samples = self.blocks.try_recv().unwrap_or_default();
        let (Ok(writer), false) = (&mut self.writer, samples.is_empty()) else {
            return;
        };
        let index = (report.span_s.start * self.sample_rate).round() as u64;
        let (index, mut noted) = (index.max(self.next_index.unwrap_or(0)), Ok(()));
        if self.next_index != Some(index) {
            let unix_s = self.unix_origin_s.map(|s| s + report.span_s.start);
            let since_1970 = unix_s.and_then(|s| Duration::try_from_secs_f64(s).ok());
            noted = writer.add_capture(Capture {
                start: Some(writer.samples()),
                global_index: Some(index),
                gap: self.next_index.map(|_| cause_of(gaps)),
                taken_at: since_1970.and_then(|time| UNIX_EPOCH.checked_add(time)),
                ..Capture::default()
            });
        }
        self.next_index = Some(index.saturating_add(samples.len() as u64));
        if let Err(error) = noted.and_then(|()| writer.write(&samples)) {
            self.writer = Err(error);
        }
    }

    pub fn finish(self) -> anyhow::Result<()> {
        (self.writer.and_then(Writer::finish))
            .with_context(|| format!("cannot write {:?}", self.path))
    }
}

/// The recording node's own bursts are the one cause that makes no event.
fn cause_of(gaps: &[Gap]) -> GapCause {
    let cause = |gap: &Gap| serde_json::from_value(gap.cause.as_str().into()).ok();
    gaps.iter().find_map(cause).unwrap_or(GapCause::OwnBurst)
}
