//! One run of the pipeline on one source. A reload may replace it while the node goes on.
//!
//! A source counts time from its own first sample. The node's time must never go back, so all that
//! leaves here is moved on by the time at which this run began.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Sender;
use rollcall_dsp::Report;
use rollcall_node::tuning::{RETUNE_GAP, Retune};
use rollcall_node::{Node, OwnBursts, OwnSlot, Planned, SlotClock};
use rollcall_radio::monitor::Monitor;
use tokio::time::{Instant, timeout_at};

use super::diagnosis::Examiner;
use super::transceiver::Transceiver;
use crate::config::Config;
use crate::pipeline::recorder::Recorder;
use crate::pipeline::{Pipeline, WithGaps};
use crate::source::StreamInfo;
use crate::status::counters::Counters;
use crate::status::event::{Diagnosis, Event, Gap};

/// Where a run begins in the node's time, which is always at a slot boundary.
#[derive(Clone, Copy, Default)]
pub struct Epoch {
    pub time_s: f64,
    slot: u64,
}

impl Epoch {
    pub fn first_after(time: Duration, slot_s: f64) -> Self {
        let slot = (time.as_secs_f64() / slot_s).ceil();
        Self {
            time_s: slot * slot_s,
            slot: slot as u64,
        }
    }
}

pub struct Reception {
    pub info: StreamInfo,
    pub pipeline: Pipeline,
    /// `None` unless the source is a radio.
    pub monitor: Option<Monitor>,
    pub recorder: Recorder,
    pub examiner: Examiner,
    /// `None` for a node that cannot send.
    transmitter: Option<Sender<OwnSlot>>,
    /// The node that made the recording which is the source, while it was sending.
    recorded_by: Option<u32>,
    counters: Arc<Counters>,
    epoch: Epoch,
    /// When the receiver was last told to forget its tracks.
    forgets_at: Option<Duration>,
    /// The last change of frequency that the source was told of.
    retune: Option<Retune>,
}

impl Reception {
    pub fn start(
        config: &Config,
        radio: Transceiver,
        counters: &Arc<Counters>,
        epoch: Epoch,
    ) -> anyhow::Result<Self> {
        let (info, monitor) = (radio.source.info(), radio.source.monitor());
        let sender = config.fixed_id().filter(|_| radio.transmitter.is_some());
        let recorder = Recorder::start(config, info, sender)?;
        counters.set_time_s(epoch.time_s);
        let pipeline = Pipeline::start(
            radio.source,
            config.receiver(),
            counters,
            recorder.tap(),
            radio.residuals,
        )?;
        let advisor = config.advisor(info.input(), info.live);
        Ok(Self {
            examiner: Examiner::new(advisor, pipeline.clips.clone()),
            pipeline,
            info,
            monitor,
            recorder,
            transmitter: radio.transmitter,
            recorded_by: radio.recorded_by,
            counters: counters.clone(),
            epoch,
            forgets_at: None,
            retune: None,
        })
    }

    pub fn sends(&self) -> bool {
        self.transmitter.is_some()
    }

    /// Has the receiver forget its tracks when the next round starts, if that is a fresh one. A recording
    /// is read too far ahead for that. Has the source move to that round's frequency, too.
    pub fn follow_plan(&mut self, node: &Node) {
        if let Some(start) = node.fresh_start().filter(|_| self.info.live)
            && self.forgets_at.replace(start) != Some(start)
        {
            self.pipeline.forget_at(start.as_secs_f64());
        }
        if let Some(retune) = node.planned_retune()
            && self.retune.replace(retune) != Some(retune)
        {
            self.pipeline.tune(retune);
        }
    }

    /// Decides the slots that begin soon, if bursts can be sent now.
    pub fn plan(&mut self, node: &mut Node) -> Option<Planned> {
        // A radio knows the present stream time. For the simulator, the present is as far as it has been read.
        let mut clock = match &self.monitor {
            Some(monitor) => monitor.lock().clock_now()?,
            None => SlotClock {
                now_s: self.counters.time_s() - self.epoch.time_s,
                ..SlotClock::default()
            },
        };
        clock.now_s += self.epoch.time_s;
        clock.slot_origin_s += self.epoch.time_s;
        let transmitter = self.transmitter.as_ref()?;
        let room = transmitter.capacity()? - transmitter.len();
        // There is room, and a source that has closed sends nothing more.
        Some(node.plan(clock, room, |slot| _ = transmitter.try_send(slot)))
    }

    /// The next report, or `None` once the stream is over.
    pub async fn next_report(&mut self) -> Option<WithGaps<Report>> {
        let WithGaps {
            mut gaps,
            item: mut report,
        } = self.pipeline.next_report().await?;
        let Epoch { time_s, slot } = self.epoch;
        report.span_s = report.span_s.start + time_s..report.span_s.end + time_s;
        gaps.iter_mut().for_each(|gap| gap.time_s += time_s);
        for detection in &mut report.detections {
            detection.time_s += time_s;
            detection.slot = detection.slot.saturating_add(slot);
        }
        Some(WithGaps { gaps, item: report })
    }

    /// Hands a report to the node, which removes our own bursts from it, and then to the diagnosis. Returns the
    /// diagnosis's verdict, if it has changed.
    pub fn hand_over(
        &mut self,
        gaps: &[Gap],
        report: &mut Report,
        node: &mut Node,
    ) -> Option<Option<Diagnosis>> {
        let (detections, retune) = (report.detections.len(), node.planned_retune());
        let may_have_sent = |span_s: Range<f64>| {
            let span_s = span_s.start - self.epoch.time_s..span_s.end - self.epoch.time_s;
            (self.monitor.as_ref()).is_some_and(|radio| radio.lock().own_bursts.overlap(span_s))
        };
        let own =
            (self.recorded_by).map_or(OwnBursts::During(&may_have_sent), OwnBursts::RecordedBy);
        node.handle_report(gaps, report, own);
        let has_retuned = gaps.iter().any(|gap| gap.cause.as_str() == RETUNE_GAP);
        if let Some(retune) = retune.filter(|_| has_retuned) {
            (self.examiner).handle_retune(report.span_s.start, Some(retune.frequency_hz));
        }
        let (neighbors, has_own_bursts) = (
            node.discovery().neighbors().len(),
            report.detections.len() < detections,
        );
        self.examiner
            .handle_report(report, neighbors, has_own_bursts)
    }

    /// Lets the recorder keep what lies around each new neighbor in `events`.
    pub fn record(&self, events: &[Event]) {
        for event in events {
            if let &Event::NeighborUp { node, time_s, .. } = event {
                (self.recorder).handle_new_neighbor(node, time_s - self.epoch.time_s);
            }
        }
    }

    /// Takes back a report whose events have all been passed to [`Self::record`].
    pub fn recycle(&self, report: Report) {
        (self.recorder).handle_progress(report.span_s.end - self.epoch.time_s);
        self.pipeline.recycle(report);
    }

    /// Waits until `deadline` for the source to close, and tells whether it failed.
    pub async fn close(self, deadline: Instant) -> anyhow::Result<()> {
        // A driver that hangs in its close is no reason to fail a run that is over.
        (timeout_at(deadline, self.pipeline.close()).await).unwrap_or(Ok(()))
    }
}
