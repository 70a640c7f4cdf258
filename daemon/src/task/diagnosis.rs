//! Runs the diagnosis beside a node: its examinations on a thread, and its verdict as events.

use std::thread::{self, JoinHandle};

use crossbeam_channel::Receiver;
use rollcall_dsp::Report;
use rollcall_dsp::diagnosis::{self, Clip, Findings, Monitor};
use rollcall_node::advice::Advisor;

use crate::process::allocator;
use crate::status::event::{Diagnosis, Event};

/// A diagnosis is reported again when its figure changes by this factor. A share gets a larger factor, since it
/// also moves with the traffic.
const REPORT_RATIO: f64 = 1.5;
const SHARE_REPORT_RATIO: f64 = 4.0;

pub struct Examiner {
    advisor: Advisor,
    monitor: Monitor,
    clips: Receiver<Clip>,
    /// The next clip, until the reports have reached its end.
    waiting: Option<Clip>,
    running: Option<JoinHandle<Findings>>,
    /// The stream time since which it has listened on this frequency, and that of the last report's end.
    since_s: f64,
    time_s: f64,
    /// The verdict that was last put into words.
    told: Option<diagnosis::Diagnosis>,
}

impl Examiner {
    pub fn new(advisor: Advisor, clips: Receiver<Clip>) -> Self {
        Self {
            monitor: advisor.monitor(),
            advisor,
            clips,
            waiting: None,
            running: None,
            since_s: 0.0,
            time_s: 0.0,
            told: None,
        }
    }

    /// Forgets all that was heard before `time_s`, on another frequency.
    pub fn handle_retune(&mut self, time_s: f64, frequency_hz: Option<f64>) {
        self.advisor.frequency_hz = frequency_hz;
        (self.monitor, self.running, self.since_s) = (self.advisor.monitor(), None, time_s);
    }

    /// Returns the verdict, if it has changed.
    pub fn handle_report(
        &mut self,
        report: &Report,
        neighbors: usize,
        has_own_bursts: bool,
    ) -> Option<Option<Diagnosis>> {
        self.monitor.add(report, neighbors, has_own_bursts);
        self.time_s = report.span_s.end;
        self.examine_until(self.time_s);
        self.news()
    }

    /// Examines the end of a recording, and takes the leading verdict as final.
    pub fn finish(&mut self) -> Option<Option<Diagnosis>> {
        if self.advisor.is_live || self.time_s == 0.0 {
            return None;
        }
        self.examine_until(f64::INFINITY);
        self.monitor.conclude();
        self.news()
    }

    /// A recording waits for each examination. A live source passes over the clips that come during one.
    fn examine_until(&mut self, time_s: f64) {
        self.collect();
        loop {
            self.waiting = self.waiting.take().or_else(|| self.clips.try_recv().ok());
            let Some(clip) = self.waiting.take_if(|clip| clip.end_s() <= time_s) else {
                return;
            };
            if clip.end_s() > self.since_s
                && self.running.is_none()
                && let Some(examination) = self.monitor.examination(clip)
            {
                let is_live = self.advisor.is_live;
                let examine = move || {
                    let findings = examination.run();
                    if is_live {
                        allocator::trim();
                    }
                    findings
                };
                // With no thread to be had, the next clip tries again.
                self.running = thread::Builder::new()
                    .name("diagnosis".into())
                    .spawn(examine)
                    .ok();
                self.collect();
            }
        }
    }

    fn collect(&mut self) {
        let ended =
            (self.running).take_if(|running| !self.advisor.is_live || running.is_finished());
        if let Some(Ok(findings)) = ended.map(JoinHandle::join) {
            self.monitor.weigh(findings);
        }
    }

    fn news(&mut self) -> Option<Option<Diagnosis>> {
        if self.monitor.diagnosis() == self.told.as_ref() {
            return None;
        }
        self.told = self.monitor.diagnosis().cloned();
        Some((self.told.as_ref()).and_then(|found| self.advisor.explain(found, self.time_s)))
    }
}

/// Makes `found` the `current` diagnosis if that is news, and returns the event that says so.
pub fn update(
    current: &mut Option<Diagnosis>,
    found: Option<Diagnosis>,
    time_s: f64,
) -> Option<Event> {
    let Some(found) = found else {
        return current
            .take()
            .map(|Diagnosis { cause, .. }| Event::DiagnosisCleared { time_s, cause });
    };
    let figure = |of: &Diagnosis| of.offset_hz.or(of.ratio).or(of.share).unwrap_or(1.0);
    let much = found.share.map_or(REPORT_RATIO, |_| SHARE_REPORT_RATIO);
    let is_known = |known: &Diagnosis| {
        known.cause == found.cause
            && (much.recip()..much).contains(&(figure(&found) / figure(known)))
    };
    if current.as_ref().is_some_and(is_known) {
        return None;
    }
    tracing::warn!("{}", found.message);
    Some(Event::Diagnosis(current.insert(found).clone()))
}
