//! One stream through the receiver, the node and the diagnosis, with all that it has given so far.

use std::collections::BTreeMap;

use rollcall_dsp::diagnosis::{Clip, ClipTaker, Monitor};
use rollcall_dsp::stages::Stages;
use rollcall_dsp::{Complex32, Detection, DetectorSettings, Receiver, Report};
use rollcall_node::advice::Advisor;
use rollcall_node::event::Diagnosis;
use rollcall_node::{Node, OwnBursts, Settings};

/// The delay spread, and each tap's delay and gain.
pub type Channel = (f64, Vec<(f64, f32, f32)>);

pub struct Stream {
    stages: Stages,
    advisor: Advisor,
    taker: ClipTaker,
    clips: Vec<Clip>,
    monitor: Monitor,
    /// Those taken so far, gaps included.
    samples: u64,
    pub node: Node,
    /// The node that made the recording, whose own bursts are left out.
    pub recorded_by: Option<u32>,
    pub detections: Vec<Detection>,
    pub channels: BTreeMap<u32, Channel>,
    /// If it is wanted, each block's residual and the index of its first sample.
    pub residuals: Option<Vec<(u64, Vec<Complex32>)>>,
}

impl Stream {
    pub fn new(
        settings: &Settings,
        detector: &DetectorSettings,
        advisor: Advisor,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            stages: Receiver::new(&settings.air, &advisor.input, detector)?.into_stages(),
            taker: ClipTaker::new(&settings.air),
            clips: Vec::new(),
            monitor: advisor.monitor(),
            advisor,
            samples: 0,
            node: Node::new(settings)?,
            recorded_by: None,
            detections: Vec::new(),
            channels: BTreeMap::new(),
            residuals: None,
        })
    }

    fn time_s(&self) -> f64 {
        self.samples as f64 / self.advisor.input.sample_rate
    }

    pub fn residual_rate(&self) -> f64 {
        self.stages.sync.working_rate()
    }

    pub fn diagnosis(&self) -> Option<Diagnosis> {
        self.advisor
            .explain(self.monitor.diagnosis()?, self.time_s())
    }

    pub fn set_slot_origin(&mut self, stream_time_s: f64) {
        self.stages.sync.set_slot_origin(stream_time_s);
    }

    pub fn push(&mut self, samples: &[Complex32]) {
        let time_s = self.time_s();
        (self.taker).feed(self.advisor.input, time_s, samples, |clip| {
            self.clips.push(clip)
        });
        self.samples = self.samples.saturating_add(samples.len() as u64);
        self.stages.sync.push(samples);
        self.drain();
    }

    pub fn skip(&mut self, samples: u64) {
        self.samples = self.samples.saturating_add(samples);
        self.stages.sync.skip(samples);
        self.drain();
    }

    pub fn finish(&mut self) {
        self.skip(0);
        self.clips.extend(self.taker.finish());
        self.monitor.examine(&mut self.clips, f64::INFINITY);
        self.monitor.conclude();
    }

    fn drain(&mut self) {
        while let Some((report, block)) = self.stages.poll_report() {
            let index = (report.span_s.start * self.residual_rate()).round() as u64;
            if let Some(residuals) = &mut self.residuals {
                residuals.push((index, block.residual().collect()));
            }
            self.stages.sync.recycle(block);
            self.take_in(report);
        }
    }

    fn take_in(&mut self, mut report: Report) {
        let own = self
            .recorded_by
            .map_or(OwnBursts::Absent, OwnBursts::RecordedBy);
        self.node.handle_report(&[], &mut report, own);
        while self.node.poll_event().is_some() {}
        let neighbors = self.node.discovery().neighbors().len();
        self.monitor
            .add(&report, neighbors, self.recorded_by.is_some());
        self.monitor.examine(&mut self.clips, report.span_s.end);
        for channel in report.channels() {
            let taps = channel
                .taps
                .iter()
                .map(|tap| (tap.delay_s, tap.gain.re, tap.gain.im));
            self.channels
                .insert(channel.node, (channel.delay_spread_s, taps.collect()));
        }
        self.detections.append(&mut report.detections);
    }
}
