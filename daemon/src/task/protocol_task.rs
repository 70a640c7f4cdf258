//! The protocol task: it takes reports, plans slots, sleeps the radio, and decides when to stop.

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use rollcall_dsp::Report;
use rollcall_node::{PLANNING_INTERVAL, stream_time};
use rollcall_protocol::network::Memory;
use rollcall_protocol::{Neighbor, Phase};
use tokio::task::spawn_blocking;
use tokio::time::{Instant, Interval, MissedTickBehavior, interval, timeout_at};

use super::clock::StreamClock;
use super::reception::{Epoch, Reception};
use super::sleep::{Sleep, end_of};
use super::{Host, Output, Transceiver};
use crate::config::Config;
use crate::pipeline::WithGaps;
use crate::pipeline::recorder::Recorder;
use crate::process::clock::unix_s;
use crate::source::delayed::Delayed;
use crate::status::event::{Event, Gap};
use crate::status::hub::{Request, RoundRequest};
use crate::status::identity::Identity;
use crate::status::record::{Batch, Stamp};
use crate::status::snapshot::Setup;

/// Once told to stop, how long the stages get to report what they hold, and the source to close.
/// It leaves time for the summary before a signal's grace runs out.
const STOP_LIMIT: Duration = Duration::from_millis(1200);
/// A new radio may be the old one, so a reload waits longer for the old process to let go of it.
const RESTART_LIMIT: Duration = Duration::from_secs(5);
/// How often the task shows that it is alive when it has nothing else to do.
const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(250);
/// A time that is past a slot's start by no more than this is that start, rounded.
const ROUNDING: Duration = Duration::from_micros(1);

/// A fresh round that is asked for now starts this much later, beyond the slots that are decided already.
const FRESH_LEAD_S: f64 = 0.3;
/// A round cannot be planned further ahead.
const MAX_ROUND_S: f64 = 366.0 * 86_400.0;

/// Is shown every report, and the gaps before it.
type ReportHook = Box<dyn FnMut(&[Gap], &Report)>;

pub struct ProtocolTask {
    host: Host,
    /// `None` only between two runs of the pipeline.
    reception: Option<Reception>,
    output: Output,
    /// The recorder of the latest run, which may still be writing after the run has ended.
    recorder: Recorder,
    /// How many samples the sources before the latest gave.
    earlier_samples: u64,
    /// `None` until there are samples, before which there is no stream time to lose.
    clock: Option<StreamClock>,
    sleep: Option<Sleep>,
    report_hook: Option<ReportHook>,
}

impl ProtocolTask {
    pub fn start(
        host: Host,
        config: &Config,
        radio: Transceiver,
        output: Output,
    ) -> anyhow::Result<Self> {
        let mut task = Self {
            output,
            host,
            reception: None,
            recorder: Recorder::default(),
            earlier_samples: 0,
            clock: None,
            sleep: None,
            report_hook: None,
        };
        task.open_radio(config, radio, Epoch::default())?;
        Ok(task)
    }

    /// With a hook, the run goes on even when nobody reads the output.
    pub fn set_report_hook(&mut self, report_hook: impl FnMut(&[Gap], &Report) + 'static) {
        self.report_hook = Some(Box::new(report_hook));
    }

    /// Runs until `interrupt` gives its value. `None` means that the stream has ended, the
    /// protocol has finished or nobody reads the output.
    pub async fn run_until<T>(&mut self, interrupt: impl Future<Output = T>) -> Option<T> {
        let mut interrupt = std::pin::pin!(interrupt);
        let (mut planning, mut heartbeat) = (ticker(PLANNING_INTERVAL), ticker(HEARTBEAT_INTERVAL));
        self.publish(Vec::new()).await;
        while !self.is_finished() {
            self.pause_or_resume_source();
            let (reception, published) = (self.reception.as_mut()?, &mut self.host.published);
            reception.follow_plan(&published.node);
            tokio::select! {
                biased;
                value = &mut interrupt => return Some(value),
                () = self.output.closed(), if self.report_hook.is_none() => break,
                _ = heartbeat.tick() => {
                    published.count_dropped(self.output.take_dropped());
                    published.beat();
                }
                _ = planning.tick(), if reception.sends() && self.sleep.is_none() => {
                    if let Some(planned) = reception.plan(&mut published.node) {
                        published.count_planned(&planned);
                    }
                }
                until = end_of(self.sleep) => {
                    published.node.handle_timeout(until);
                    self.publish(Vec::new()).await;
                }
                Some(request) = self.host.requests.recv() => self.handle_request(request).await,
                report = reception.next_report() => {
                    let batch = self.handle_report(report?);
                    self.write(batch).await;
                }
            }
        }
        None
    }

    /// Closes the radio, and ends the output with the summary. `save` starts once the table is
    /// final, and `stop_services` once they have the summary. Neither waits for standard output.
    pub async fn finish(
        mut self,
        save: impl Future<Output = ()>,
        stop_services: impl Future<Output = ()>,
    ) -> anyhow::Result<()> {
        let (mut unwritten, deadline) = self.drain_within(STOP_LIMIT).await;
        let verdict = self
            .reception
            .as_mut()
            .and_then(|run| run.examiner.finish());
        if let Some(news) = verdict.and_then(|found| self.host.published.diagnose(found)) {
            unwritten.events.extend(self.announce(vec![news]).events);
        }
        let end = async {
            let closed = self.close_source_by(deadline).await;
            self.output.show_progress(None);
            let stats = self.host.counters.read();
            let summary = self
                .host
                .published
                .node
                .summary(stats.samples, stats.shed_samples());
            self.host.hub.announce(&Batch {
                events: vec![summary.clone()],
                stamp: Stamp {
                    frequency_hz: self.host.published.node.frequency_hz(),
                    ..unwritten.stamp.clone()
                },
            });
            unwritten.events.push(summary);
            let write = async {
                let written = self.output.finish(unwritten).await;
                self.recorder.finish();
                written
            };
            let ((), written) = tokio::join!(biased; stop_services, write);
            closed.and(written)
        };
        let ((), ended) = tokio::join!(biased; save, end);
        ended
    }

    /// Takes on the settings of `config` that need no new pipeline.
    pub fn reconfigure(&mut self, config: &Config) -> anyhow::Result<()> {
        self.advance_through_sleep();
        (self.host.setup).send_modify(|setup| {
            Arc::make_mut(&mut setup.identity).receiver = config.receiver_name().into()
        });
        Ok(self
            .host
            .published
            .node
            .handle_settings(&config.node_settings()?)?)
    }

    /// Reports what the pipeline still holds, ends it, and tells whether its source had failed.
    pub async fn close_radio(&mut self) -> anyhow::Result<()> {
        let (unwritten, deadline) = self.drain_within(RESTART_LIMIT).await;
        self.write(unwritten).await;
        let closed = self.close_source_by(deadline).await;
        let recorder = self.recorder.clone();
        // The recorder has warned of whatever went wrong.
        let _ = spawn_blocking(move || recorder.finish()).await;
        closed
    }

    /// Goes on with another radio after [`Self::close_radio`], in a new round.
    pub async fn change_radio(
        &mut self,
        config: &Config,
        mut radio: Transceiver,
    ) -> anyhow::Result<()> {
        let heard_until_s = self.host.counters.time_s();
        if self.has_source_given_samples() {
            self.follow_source();
        }
        let now = self.clock.map_or(Duration::ZERO, |clock| clock.now());
        // The last run may still have been waiting for its slot, which then serves this one.
        let earliest = now.max(stream_time(heard_until_s).saturating_sub(ROUNDING));
        let epoch = Epoch::first_after(earliest, config.air.slot_s());
        if radio.source.info().live {
            // A source that started before its slot would put stream time ahead of the clock for good.
            let delay = stream_time(epoch.time_s).saturating_sub(now);
            radio.source = Box::new(Delayed::by(delay, radio.source));
        }
        let gap = Gap {
            time_s: heard_until_s,
            duration_s: (epoch.time_s - heard_until_s).max(0.0),
            cause: "reload".into(),
        };
        self.sleep = None;
        (self.host.published.node).handle_restart(gap, &config.node_settings()?)?;
        self.reconfigure(config)?;
        // The new settings may well be the remedy.
        let cleared = self.host.published.diagnose(None);
        self.publish(Vec::from_iter(cleared)).await;
        self.open_radio(config, radio, epoch)
    }

    /// Whether the latest source has given samples, which shows that it accepts its settings.
    pub fn has_source_given_samples(&self) -> bool {
        self.host.counters.read().samples > self.earlier_samples
    }

    pub fn restore(&mut self, neighbors: &[Neighbor], memory: Option<&Memory>) {
        self.host.published.readmit(neighbors, memory);
    }

    pub fn count_reload(&self, refusal: Option<String>) {
        self.host.published.count_reload(refusal);
    }

    fn open_radio(
        &mut self,
        config: &Config,
        radio: Transceiver,
        epoch: Epoch,
    ) -> anyhow::Result<()> {
        let Host {
            setup, counters, ..
        } = &self.host;
        if let Some((new, old)) = radio.source.monitor().zip(setup.borrow().monitor.clone()) {
            new.lock().stats = old.lock().stats.totals();
        }
        self.earlier_samples = counters.read().samples;
        let reception = Reception::start(config, radio, counters, epoch)?;
        setup.send_replace(Setup {
            identity: Arc::new(Identity::of(config)),
            monitor: reception.monitor.clone(),
            recorder: reception.recorder.state(),
        });
        self.output.set_live(reception.info.live);
        self.recorder = reception.recorder.clone();
        self.reception = Some(reception);
        Ok(())
    }

    /// Stops the pipeline, and takes the reports that it still holds. Returns their events for
    /// standard output, and the end of `limit`, of which half is left for the source to close.
    async fn drain_within(&mut self, limit: Duration) -> (Batch, Instant) {
        let deadline = Instant::now() + limit;
        // Overloaded stages use all the time that they get, just when closing the source is slowest too.
        let drained_by = deadline - limit / 2;
        self.reception.iter().for_each(|run| run.pipeline.stop());
        let mut unwritten = self.empty_batch();
        while !self.is_finished()
            && let Some(reception) = &mut self.reception
            && let Ok(Some(report)) = timeout_at(drained_by, reception.next_report()).await
        {
            unwritten.events.extend(self.handle_report(report).events);
        }
        (unwritten, deadline)
    }

    async fn close_source_by(&mut self, deadline: Instant) -> anyhow::Result<()> {
        match self.reception.take() {
            Some(reception) => reception.close(deadline).await,
            None => Ok(()),
        }
    }

    /// Sets the clock by what the source has given.
    fn follow_source(&mut self) {
        let read_until = stream_time(self.host.counters.time_s());
        let is_recording = self.reception.as_ref().is_some_and(|run| !run.info.live);
        match &mut self.clock {
            Some(clock) if !is_recording => clock.follow(read_until),
            clock => *clock = Some(StreamClock::starting_at(read_until)),
        }
    }

    fn is_finished(&self) -> bool {
        self.host.published.node.discovery().phase() == Phase::Finished
    }

    async fn handle_request(&mut self, Request::StartRound(request, reply): Request) {
        self.advance_through_sleep();
        let start = self.start_of(request);
        let node = &mut self.host.published.node;
        let outcome = start.map(|start| node.handle_round_request(start, request.is_fresh));
        self.publish(Vec::new()).await;
        // Whoever asked may have left.
        let _ = reply.send(outcome);
    }

    /// The stream time of a round that is asked for, or `None` if it can start at once.
    fn start_of(&self, request: RoundRequest) -> Result<Option<Duration>, String> {
        if request == RoundRequest::default() {
            return Ok(None);
        }
        if !self.output.is_live() {
            return Err("a recording has no round at a set time, and no fresh one".into());
        }
        let origin_s = self.host.counters.unix_origin_s();
        let origin_s =
            origin_s.ok_or("the radio has given no samples yet, so its time is unknown")?;
        let now_s = unix_s(SystemTime::now());
        let at_s = request.at_unix_s.unwrap_or(now_s + FRESH_LEAD_S);
        match at_s - now_s {
            ahead_s @ ..0.0 => Err(format!(
                "that time passed {:.1} s ago, by the daemon's clock",
                -ahead_s
            )),
            0.0..=MAX_ROUND_S => Ok(Some(stream_time(at_s - origin_s))),
            _ => Err("that time is over a year away; note that a Unix time is in seconds".into()),
        }
    }

    /// No reports come in a sleep, so the protocol's time has stood still.
    fn advance_through_sleep(&mut self) {
        if let Some(sleep) = self.sleep {
            let now = sleep.now();
            self.host.published.node.handle_time(now);
        }
    }

    /// Returns the events for standard output.
    fn handle_report(
        &mut self,
        WithGaps {
            gaps,
            item: mut report,
        }: WithGaps<Report>,
    ) -> Batch {
        self.follow_source();
        if let Some(origin_s) = self.host.counters.unix_origin_s() {
            self.host.published.node.handle_unix_origin(origin_s);
        }
        let node = &mut self.host.published.node;
        let verdict =
            (self.reception.as_mut()).and_then(|run| run.hand_over(&gaps, &mut report, node));
        self.host.published.note_report(&report);
        if let Some(report_hook) = &mut self.report_hook {
            report_hook(&gaps, &report);
        }
        let news = verdict.and_then(|found| self.host.published.diagnose(found));
        let batch = self.announce(Vec::from_iter(news));
        if let Some(reception) = &self.reception {
            let reported_samples = report.span_s.end * reception.info.sample_rate;
            self.output.show_progress(Some(reported_samples as u64));
            reception.recycle(report);
        }
        batch
    }

    async fn publish(&mut self, events: Vec<Event>) {
        let batch = self.announce(events);
        self.write(batch).await;
    }

    /// Gives the node's events, followed by these `others`, to the recorder and the services. Returns
    /// those for standard output.
    fn announce(&mut self, others: Vec<Event>) -> Batch {
        let mut batch = self.empty_batch();
        batch.events = self.host.published.publish();
        batch.events.extend(others);
        (self.reception.iter()).for_each(|run| run.record(&batch.events));
        self.host.hub.announce(&batch);
        for event in &batch.events {
            match event {
                Event::DuplicateId { node, .. } => tracing::warn!(
                    "another node sends with our id, {node}; give one of the two another id in [node]"
                ),
                Event::IdConflict { node, .. } => tracing::warn!(
                    "two nodes send with id {node}; unless they pick their own, give one of them another id in [node]"
                ),
                _ => {}
            }
        }
        if !self.output.shows_detections() {
            batch
                .events
                .retain(|event| !matches!(event, Event::Detection { .. }));
        }
        batch
    }

    fn empty_batch(&self) -> Batch {
        let counters = &self.host.counters;
        // Until a live source gives samples, its stream time stands still and corresponds to the present.
        let is_live = self.output.is_live();
        let standing = || is_live.then(|| unix_s(SystemTime::now()) - counters.time_s());
        let stamp = Stamp {
            receiver: self.host.setup.borrow().identity.receiver.clone(),
            unix_origin_s: counters.unix_origin_s().or_else(standing),
            frequency_hz: self.host.published.node.frequency_hz(),
        };
        Batch {
            events: Vec::new(),
            stamp,
        }
    }

    async fn write(&mut self, batch: Batch) {
        if !batch.events.is_empty() {
            self.output.send(batch).await;
        }
    }

    /// Makes a live source follow the protocol into and out of sleep. A recording is read on, and
    /// its own time wakes the protocol.
    fn pause_or_resume_source(&mut self) {
        let until = self.host.published.node.poll_timeout();
        let Some(reception) = self.reception.as_ref().filter(|run| run.info.live) else {
            return;
        };
        if until == self.sleep.map(|sleep| sleep.until) {
            return;
        }
        let read_until = stream_time(self.host.counters.time_s());
        let now = self.sleep.map_or(read_until, |sleep| sleep.now());
        self.sleep = until.map(|until| Sleep::between(now, until));
        match self.sleep {
            Some(_) => reception.pipeline.pause(),
            None => reception.pipeline.resume(),
        }
    }
}

fn ticker(period: Duration) -> Interval {
    let mut ticker = interval(period);
    ticker.set_missed_tick_behavior(MissedTickBehavior::Delay);
    ticker
}
