//! The protocol task: it takes reports, plans slots, sleeps the radio, and decides when to stop.

use std::future::pending;
use std::sync::Arc;
use std::time::Duration;

use rollcall_dsp::Report;
use rollcall_protocol::Phase;
use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until, timeout_at};

use super::echo::EchoFilter;
use super::ledger::{Ledger, stream_time};
use super::schedule::{self, Schedule};
use crate::event::Event;
use crate::hub::{Hub, Request};
use crate::output::{Output, Progress};
use crate::pipeline::{Counters, Parcel, Pipeline};
use crate::recorder::Recorder;
use crate::source::StreamInfo;
use crate::source::monitor::{Monitor, SlotClock};

/// Once told to stop, how long the stages get to report what they hold, and the source to close.
/// It leaves time for the summary before a signal's grace runs out.
const STOP_LIMIT: Duration = Duration::from_millis(1200);

/// A planned sleep of a live source.
#[derive(Clone, Copy)]
pub struct Nap {
    /// The stream time of the next round.
    until: Duration,
    wake_at: Instant,
}

pub struct ProtocolTask {
    pub info: StreamInfo,
    pub pipeline: Pipeline,
    pub counters: Arc<Counters>,
    pub ledger: Ledger,
    pub hub: Hub,
    pub requests: mpsc::Receiver<Request>,
    /// `None` for a node that cannot send.
    pub schedule: Option<Schedule>,
    /// `None` unless the source is a radio.
    pub monitor: Option<Monitor>,
    /// `None` for a node with no id.
    pub echo: Option<EchoFilter>,
    pub recorder: Recorder,
    pub output: Output,
    pub progress: Progress,
    pub nap: Option<Nap>,
    pub has_dropped_events: bool,
}

impl ProtocolTask {
    /// Runs until the stream ends, the protocol finishes, nobody reads the output, or `stop`.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        self.discover(stop).await;
        let deadline = Instant::now() + STOP_LIMIT;
        self.drain(deadline).await;
        self.progress.clear();
        let closed = timeout_at(deadline, self.pipeline.close()).await;
        let summary = self.ledger.summary(&self.counters.read());
        self.output.send(vec![summary]).await;
        let written = self.output.finish().await;
        // A driver that hangs in its close is no reason to fail a run that is over.
        closed.unwrap_or(Ok(())).and(written)
    }

    async fn discover(&mut self, stop: impl Future<Output = ()>) {
        let mut stop = std::pin::pin!(stop);
        let mut planning = interval(schedule::INTERVAL);
        planning.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.publish(Vec::new()).await;
        while !self.is_finished() {
            let may_send = self.schedule.is_some() && self.nap.is_none();
            tokio::select! {
                biased;
                () = &mut stop => return,
                () = self.output.closed() => return,
                _ = planning.tick(), if may_send => self.plan(),
                until = end_of(self.nap) => {
                    self.ledger.discovery.handle_timeout(until);
                    self.publish(Vec::new()).await;
                }
                report = self.pipeline.next_report() => match report {
                    Some(report) => self.handle_report(report).await,
                    None => return,
                },
            }
            self.rest_or_wake_radio();
        }
    }

    /// Reports what is still in the pipeline, unless the protocol wants no more.
    async fn drain(&mut self, deadline: Instant) {
        self.pipeline.stop();
        while !self.is_finished() {
            match timeout_at(deadline, self.pipeline.next_report()).await {
                Ok(Some(report)) => self.handle_report(report).await,
                Ok(None) | Err(_) => return,
            }
        }
    }

    fn is_finished(&self) -> bool {
        self.ledger.discovery.phase() == Phase::Finished
    }

    /// A radio knows the time on the air. The simulator is on the air as far as it has been read.
    fn slot_clock(&self) -> Option<SlotClock> {
        match &self.monitor {
            Some(monitor) => monitor.lock().clock_now(),
            None => Some(SlotClock {
                now_s: self.counters.time_s(),
                ..SlotClock::default()
            }),
        }
    }

    fn plan(&mut self) {
        if let Some((clock, schedule)) = self.slot_clock().zip(self.schedule.as_mut()) {
            let planned = schedule.plan(&mut self.ledger.discovery, clock);
            self.ledger.count_planned(&planned);
        }
    }

    async fn handle_report(&mut self, Parcel { gaps, item }: Parcel<Report>) {
        let mut report = item;
        if let Some(echo) = &self.echo {
            let radio = self.monitor.as_ref().map(Monitor::lock);
            echo.apply(
                &mut report.detections,
                radio.as_ref().map(|radio| &radio.own_bursts),
            );
        }
        self.ledger.handle_report(&gaps, &report);
        let reported_samples = report.span_s.end * self.info.sample_rate;
        self.progress.set_position(reported_samples as u64);
        let mut events: Vec<Event> = gaps.into_iter().map(Event::Gap).collect();
        events.extend(report.detections.iter().map(Event::from));
        self.publish(events).await;
        self.recorder.handle_progress(report.span_s.end);
        self.pipeline.recycle(report);
    }

    /// Writes `events`, followed by the protocol's own.
    async fn publish(&mut self, mut events: Vec<Event>) {
        self.ledger.publish(&mut events);
        self.recorder.handle_events(&events);
        self.hub.announce(&events);
        if !self.output.shows_detections() {
            events.retain(|event| !matches!(event, Event::Detection { .. }));
        }
        for event in &events {
            if let Event::DuplicateId { node, .. } = event {
                warn_aside(format!(
                    "another node sends with our id, {node}; give one of the two another id in [node]"
                ));
            }
        }
        if events.is_empty() {
            return;
        }
        if !self.info.live {
            return self.output.send(events).await;
        }
        let dropped = self.output.send_or_drop(events);
        self.ledger.count_dropped(dropped as u64);
        if dropped > 0 && !std::mem::replace(&mut self.has_dropped_events, true) {
            warn_aside("standard output is not being read, so events are being dropped".into());
        }
    }

    /// Makes a live source follow the protocol into and out of sleep. A recording is read on, and
    /// its own time wakes the protocol.
    fn rest_or_wake_radio(&mut self) {
        let until = self.ledger.discovery.poll_timeout();
        if !self.info.live || until == self.nap.map(|nap| nap.until) {
            return;
        }
        self.nap = until.map(|until| Nap {
            until,
            wake_at: Instant::now() + until.saturating_sub(stream_time(self.counters.time_s())),
        });
        match self.nap {
            Some(_) => self.pipeline.pause(),
            None => self.pipeline.resume(),
        }
    }
}

/// Standard error may well be a full pipe, so another thread waits for it.
fn warn_aside(line: String) {
    let _ = std::thread::Builder::new().spawn(move || tracing::warn!("{line}"));
}

/// Waits for `nap` to end, or for ever if there is none, and returns the stream time by then.
async fn end_of(nap: Option<Nap>) -> Duration {
    match nap {
        Some(nap) => {
            sleep_until(nap.wake_at).await;
            nap.until
        }
        None => pending().await,
    }
}
