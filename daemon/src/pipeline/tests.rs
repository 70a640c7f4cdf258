//! The whole pipeline behind a protocol task that takes no reports for a while.

use std::time::{Duration, Instant};

use rollcall_dsp::{DetectorSettings, Profile};

use super::*;
use crate::source::Chunk;
use crate::status::counters::PipelineStats;

const SAMPLE_RATE: f64 = 1e6;
const READS: u64 = 800;
const SAMPLES_PER_READ: u64 = 5000;

/// Gives its samples as fast as they are asked for, and then fails.
struct UnpacedSource {
    live: bool,
    reads_left: u64,
}

impl Source for UnpacedSource {
    fn info(&self) -> StreamInfo {
        StreamInfo {
            sample_rate: SAMPLE_RATE,
            real: false,
            offset_hz: 0.0,
            live: self.live,
            total_samples: None,
        }
    }

    fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        self.reads_left = self.reads_left.checked_sub(1).context("ran dry")?;
        buffer.resize(SAMPLES_PER_READ as usize, Complex32::ZERO);
        Ok(Chunk::Samples)
    }

    fn pause(&mut self) -> anyhow::Result<()> {
        Ok(())
    }

    fn resume(&mut self) -> anyhow::Result<()> {
        Ok(())
    }
}

fn on_two_threads(profile: Profile) -> ReceiverSettings {
    ReceiverSettings {
        backlog_share: 1.0,
        profile,
        detector: DetectorSettings::default(),
        threads: 2,
    }
}

/// Takes no report until `is_backed_up`, and then all. Returns the samples reported on.
async fn drain_after(
    live: bool,
    is_backed_up: impl Fn(&PipelineStats) -> bool,
) -> (f64, PipelineStats) {
    let mut profile = Profile::default();
    profile.nodes = 2;
    profile.max_cfo_hz = 0.0;
    let receiver = on_two_threads(profile);
    let reads_left = READS;
    let source = Box::new(UnpacedSource { live, reads_left });
    let counters = Arc::<Counters>::default();
    let mut pipeline = Pipeline::start(source, receiver, &counters, Tap::default(), None).unwrap();

    let start = Instant::now();
    while !is_backed_up(&counters.read()) {
        assert!(start.elapsed().as_secs() < 120, "{:?}", counters.read());
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    let mut reported_s = 0.0;
    while let Some(WithGaps { item: report, .. }) = pipeline.next_report().await {
        reported_s += report.span_s.end - report.span_s.start;
    }
    assert_eq!(pipeline.close().await.unwrap_err().to_string(), "ran dry");
    (reported_s * SAMPLE_RATE, counters.read())
}

fn assert_all_accounted_for(reported: f64, stats: &PipelineStats) {
    assert_eq!(stats.samples, READS * SAMPLES_PER_READ);
    let missing = stats.samples as f64 - stats.shed_samples() as f64 - reported;
    // Each shed block is rounded to whole samples.
    assert!(missing.abs() < 100.0, "{missing} {stats:?}");
}

#[tokio::test]
async fn a_live_source_is_never_held_up_and_what_is_shed_is_counted() {
    let is_all_read = |stats: &PipelineStats| stats.samples == READS * SAMPLES_PER_READ;
    let (reported, stats) = drain_after(true, |s| is_all_read(s) && s.shed_samples() > 0).await;
    assert_all_accounted_for(reported, &stats);
}

#[tokio::test]
async fn a_recording_waits_and_loses_nothing() {
    let is_full = |stats: &PipelineStats| stats.stages[..2].iter().all(|s| s.queue_depth >= 2);
    let (reported, stats) = drain_after(false, is_full).await;
    assert_eq!((stats.shed_samples(), stats.thinned_samples), (0, 0));
    assert_all_accounted_for(reported, &stats);
}

/// Half a second at one rate, and then half a second at twice that.
struct Retuning {
    chunks: std::vec::IntoIter<Chunk>,
    sample_rate: f64,
}

impl Source for Retuning {
    fn info(&self) -> StreamInfo {
        StreamInfo {
            sample_rate: self.sample_rate,
            ..UnpacedSource {
                live: false,
                reads_left: 0,
            }
            .info()
        }
    }

    fn read(&mut self, buffer: &mut Vec<Complex32>) -> anyhow::Result<Chunk> {
        let chunk = self.chunks.next().unwrap_or(Chunk::End);
        if chunk == Chunk::Retuned {
            self.sample_rate *= 2.0;
        }
        buffer.resize(self.sample_rate as usize / 2, Complex32::ZERO);
        Ok(chunk)
    }

    fn pause(&mut self) -> anyhow::Result<()> {
        Ok(())
    }

    fn resume(&mut self) -> anyhow::Result<()> {
        Ok(())
    }
}

#[tokio::test]
async fn stream_time_runs_on_across_a_change_of_rate() {
    let source = Box::new(Retuning {
        chunks: vec![Chunk::Samples, Chunk::Retuned, Chunk::Samples].into_iter(),
        sample_rate: SAMPLE_RATE,
    });
    let receiver = on_two_threads(Profile::default());
    let mut pipeline =
        Pipeline::start(source, receiver, &Arc::default(), Tap::default(), None).unwrap();
    let (mut reported_s, mut end_s) = (0.0, 0.0);
    while let Some(WithGaps { item: report, .. }) = pipeline.next_report().await {
        reported_s += report.span_s.end - report.span_s.start;
        end_s = report.span_s.end.max(end_s);
    }
    assert!((reported_s - 1.0).abs() < 1e-6, "{reported_s}");
    assert!((end_s - 1.0).abs() < 1e-6, "{end_s}");
}
