//! Decides when a clip is examined, and what of the outcome is news.

use std::thread::{self, JoinHandle};

use rollcall_dsp::Report;
use rollcall_dsp::diagnosis::{Symptoms, diagnose};

use super::advice::Advisor;
use crate::pipeline::clip_taker::{Clip, Clips, INTERVAL_S};
use crate::process::allocator;
use crate::status::event::{Diagnosis, Event};

/// While a cause lasts, each examination waits twice as long as the last, up to so many intervals.
const LONGEST_LIVE_WAIT: u32 = 4;
const LONGEST_RECORDED_WAIT: u32 = 32;
/// A figure that changes by this factor is told again.
const MUCH: f64 = 1.5;

pub struct Examiner {
    advisor: Advisor,
    symptoms: Symptoms,
    time_s: f64,
    running: Option<JoinHandle<Option<Diagnosis>>>,
    /// The intervals from one examination to the next, and those that have passed.
    wait: u32,
    waited: u32,
}

impl Examiner {
    pub fn new(advisor: Advisor) -> Self {
        Self {
            advisor,
            symptoms: Symptoms::default(),
            time_s: 0.0,
            running: None,
            wait: 1,
            waited: 0,
        }
    }

    /// Takes in a report. Returns the outcome of an examination, if one has ended.
    pub fn handle_report(
        &mut self,
        report: &Report,
        clips: &Clips,
        neighbors: usize,
    ) -> Option<Option<Diagnosis>> {
        self.symptoms.add(report);
        self.time_s = report.span_s.end;
        if self.symptoms.listened_s() >= INTERVAL_S {
            let (symptoms, clip) = (
                std::mem::take(&mut self.symptoms),
                clips.taken.try_recv().ok()?,
            );
            self.waited += 1;
            if self.waited >= self.wait && self.running.is_none() {
                self.start(clip, clips, symptoms, neighbors);
            } else {
                let _ = clips.used.try_send(clip.samples);
            }
        }
        self.outcome()
    }

    /// Examines the end of a recording, if that is all of it or half an interval.
    pub fn finish(&mut self, clips: &Clips, neighbors: usize) -> Option<Option<Diagnosis>> {
        let is_unexamined =
            self.time_s > 0.0 && self.symptoms.listened_s() >= self.time_s.min(INTERVAL_S) / 2.0;
        let clip = clips
            .taken
            .try_recv()
            .ok()
            .filter(|_| is_unexamined && !self.advisor.is_live)?;
        self.start(clip, clips, self.symptoms, neighbors);
        self.outcome()
    }

    fn start(&mut self, clip: Clip, clips: &Clips, symptoms: Symptoms, neighbors: usize) {
        let (advisor, used, time_s) = (self.advisor.clone(), clips.used.clone(), self.time_s);
        let examine = move || {
            let finding = diagnose(
                &advisor.profile,
                &clip.input,
                &clip.samples,
                &symptoms,
                neighbors,
            );
            let _ = used.try_send(clip.samples);
            allocator::trim();
            advisor.explain(&finding?, &clip.input, time_s)
        };
        // With no thread to be had, the next interval tries again.
        self.running = thread::Builder::new()
            .name("diagnosis".into())
            .spawn(examine)
            .ok();
        self.waited = 0;
    }

    fn outcome(&mut self) -> Option<Option<Diagnosis>> {
        let found = self
            .running
            .take_if(|running| !self.advisor.is_live || running.is_finished())?
            .join()
            .ok()?;
        let longest = if self.advisor.is_live {
            LONGEST_LIVE_WAIT
        } else {
            LONGEST_RECORDED_WAIT
        };
        self.wait = if found.is_some() {
            (2 * self.wait).min(longest)
        } else {
            1
        };
        Some(found)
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
    let is_known = |known: &Diagnosis| {
        known.cause == found.cause
            && (MUCH.recip()..MUCH).contains(&(figure(&found) / figure(known)))
    };
    if current.as_ref().is_some_and(is_known) {
        return None;
    }
    tracing::warn!("{}", found.message);
    Some(Event::Diagnosis(current.insert(found).clone()))
}
