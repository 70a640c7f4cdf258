//! One node of a trial, with its half-duplex radio.

use std::sync::Arc;

use rollcall_dsp::{Complex32, Detection, Profile, Report};
use rollcall_node::event::{Event, Gap};
use rollcall_node::record::Stamp;
use rollcall_node::tuning::RETUNE_GAP;
use rollcall_node::{Node, OwnBursts, OwnSlot, SlotClock};
use rollcall_protocol::Phase;
use rollcall_sim::shared_air::{Link, SharedAir};

use super::discoveries::Discoveries;
use super::model::{Model, ModelledReceiver};
use super::sent::{Sent, SentLog};
use super::waveform::WaveformReceiver;
use super::{Member, Scenario};

#[derive(Default)]
pub(super) struct Heard {
    pub reports: Vec<Report>,
    /// `None` unless they are wanted.
    pub samples: Option<Vec<Complex32>>,
}

/// A radio and its receiver. Times are the node's own, and none may go back.
pub(super) trait Reception: Send + Sync {
    /// Looks at what the others have sent, before it listens or skips up to `end_s`.
    fn prepare(&mut self, _end_s: f64, _sent: &[SentLog]) {}
    fn listen(&mut self, end_s: f64, heard: &mut Heard);
    /// Hears nothing up to `end_s`, and reports on all that came before.
    fn skip(&mut self, end_s: f64, reports: &mut Vec<Report>);
    fn forget_tracks(&mut self, reports: &mut Vec<Report>);
    fn recycle(&mut self, _report: Report) {}
}

pub struct Station {
    pub member: Member,
    pub node: Node,
    /// The shared air's time at this node's time zero.
    pub origin_s: f64,
    /// What it reported in the last step.
    pub events: Vec<Event>,
    /// The frequency before those events.
    frequency_hz: Option<f64>,
    /// All that it has detected, if that is wanted.
    pub(super) detections: Option<Vec<Detection>>,
    pub(super) discoveries: Discoveries,
    index: usize,
    profile: Profile,
    sample_rate: f64,
    /// `None` once it has stopped.
    reception: Option<Box<dyn Reception>>,
    heard: Heard,
    /// Its bursts that are not yet in its log.
    planned: Vec<Sent>,
    /// By its own clock: the present, when it stops, and the end of its last burst, until which it is deaf.
    now_s: f64,
    end_s: f64,
    deaf_until_s: f64,
    /// How many of its own bursts have begun.
    bursts: usize,
    asleep_since_s: Option<f64>,
    forgot_at_s: f64,
    retuned_at_s: f64,
    /// These gaps go with the next report.
    gaps: Vec<Gap>,
    /// The time for which its radio has given samples.
    listened_s: f64,
}

impl Station {
    /// `links` are those that lead to it. With no `model` it runs the real receiver.
    pub(super) fn new(
        scenario: &Scenario,
        air: &SharedAir,
        (index, members): (usize, &[Member]),
        links: &[Link],
        model: Option<&Arc<Model>>,
        length_s: f64,
    ) -> anyhow::Result<Self> {
        let (profile, origin_s) = (
            &scenario.node.air,
            air.origin_s(index, members[index].join_s),
        );
        let (member, mut settings) = (members[index].clone(), scenario.node_settings());
        settings.id = (!settings.picks_code()).then_some(member.id);
        settings.seed = member.seed_from(scenario.node_seed.unwrap_or(scenario.testbed.seed));
        if let Some(network) = &mut settings.network {
            (network.address, network.salt) = (member.address, 0);
        }
        let mut node = Node::new(&settings)?;
        node.handle_unix_origin(origin_s);
        let reception: Box<dyn Reception> = match model {
            Some(model) => Box::new(ModelledReceiver::new(
                scenario, model, index, origin_s, links,
            )),
            None => Box::new(WaveformReceiver::new(
                scenario,
                air.antenna(index, member.join_s)?,
            )?),
        };
        let late_s = (member.join_s / profile.slot_s()).ceil() * profile.slot_s();
        Ok(Self {
            discoveries: Discoveries::new(scenario, (members, links), length_s, (origin_s, late_s)),
            end_s: (length_s - late_s).min(member.leave_s.unwrap_or(f64::INFINITY) - origin_s),
            member,
            node,
            origin_s,
            events: Vec::new(),
            frequency_hz: None,
            detections: None,
            index,
            profile: profile.clone(),
            sample_rate: scenario.sample_rate,
            reception: Some(reception),
            heard: Heard::default(),
            planned: Vec::new(),
            now_s: 0.0,
            deaf_until_s: 0.0,
            bursts: 0,
            asleep_since_s: None,
            forgot_at_s: 0.0,
            retuned_at_s: f64::NEG_INFINITY,
            gaps: Vec::new(),
            listened_s: 0.0,
        })
    }

    /// The links that it should find, each with the slot in which it has, counted from 1.
    pub fn links(&self) -> impl Iterator<Item = (&Link, Option<u64>)> {
        self.discoveries.wanted()
    }

    /// What goes with the events of the last step, in a trial that began at `unix_s`.
    pub fn stamp(&self, unix_s: f64) -> Stamp {
        Stamp {
            receiver: self.member.name.as_str().into(),
            unix_origin_s: Some(unix_s + self.origin_s),
            frequency_hz: self.frequency_hz,
        }
    }

    /// The samples that the real receiver has had since the last call. The first call starts keeping them.
    pub fn take_samples(&mut self) -> Vec<Complex32> {
        self.heard.samples.replace(Vec::new()).unwrap_or_default()
    }

    pub(super) fn plan(&mut self, air_s: f64, air: &SharedAir) {
        if !self.member.sends || self.reception.is_none() || self.asleep_since_s.is_some() {
            return;
        }
        let clock = SlotClock {
            now_s: air_s - self.origin_s,
            ..SlotClock::default()
        };
        self.node.plan(clock, usize::MAX, |slot| {
            let (time_s, OwnSlot { node, payload, .. }) =
                (self.origin_s + slot.start_s(&self.profile), slot);
            if self.member.leave_s.is_none_or(|leave_s| time_s < leave_s) {
                air.send(self.index, time_s, node, payload);
                self.planned.push(Sent {
                    time_s,
                    node,
                    payload,
                });
            }
        });
    }

    /// Adds its planned bursts to the log that the other stations read.
    pub(super) fn begin_step(&mut self, log: &mut SentLog) {
        self.planned.drain(..).for_each(|sent| log.push(sent));
        self.events.clear();
        self.frequency_hz = self.node.frequency_hz();
    }

    /// Runs up to `air_s`.
    pub(super) fn listen(&mut self, air_s: f64, is_last: bool, sent: &[SentLog]) {
        let Some(mut reception) = self.reception.take() else {
            return;
        };
        let end_s = if is_last {
            self.end_s
        } else {
            (air_s - self.origin_s).min(self.end_s)
        };
        reception.prepare(end_s, sent);
        while self.now_s < end_s && !self.is_finished() {
            // Its first round, and one that it wakes for, start with no report.
            self.events
                .extend(std::iter::from_fn(|| self.node.poll_event()));
            self.advance(&mut *reception, end_s, sent);
            self.take_reports(&mut *reception, sent);
        }
        if end_s < self.end_s && !self.is_finished() {
            self.reception = Some(reception);
        } else if self.end_s > 0.0 {
            reception.skip(self.now_s, &mut self.heard.reports);
            self.take_reports(&mut *reception, sent);
            let samples = (self.listened_s * self.sample_rate).round() as u64;
            self.events.push(self.node.summary(samples, 0));
        }
    }

    fn is_finished(&self) -> bool {
        self.node.discovery().phase() == Phase::Finished
    }

    /// Sleeps, sends or listens, until that changes or up to `end_s`.
    fn advance(&mut self, reception: &mut dyn Reception, end_s: f64, sent: &[SentLog]) {
        if let Some(wake) = self.node.poll_timeout() {
            let since_s = *self.asleep_since_s.get_or_insert(self.now_s);
            self.now_s = wake.as_secs_f64().clamp(self.now_s, end_s);
            reception.skip(self.now_s, &mut self.heard.reports);
            if self.now_s >= wake.as_secs_f64() {
                self.node.handle_timeout(wake);
                self.asleep_since_s = None;
                self.gaps.push(Gap {
                    time_s: since_s,
                    duration_s: self.now_s - since_s,
                    cause: "sleep".into(),
                });
            }
            return;
        }
        if self.now_s < self.deaf_until_s {
            self.now_s = self.deaf_until_s.min(end_s);
            return reception.skip(self.now_s, &mut self.heard.reports);
        }
        let retune_s = (self.node.planned_retune()).map(|retune| retune.time.as_secs_f64());
        let retune_s = retune_s.filter(|&time_s| time_s > self.retuned_at_s);
        if let Some(time_s) = retune_s.filter(|&time_s| time_s <= self.now_s) {
            // The gap must go with a report of the new frequency, so those of the old come first.
            reception.forget_tracks(&mut self.heard.reports);
            self.take_reports(reception, sent);
            self.retuned_at_s = time_s;
            return self.gaps.push(Gap {
                time_s: self.now_s,
                duration_s: 0.0,
                cause: RETUNE_GAP.into(),
            });
        }
        let end_s = end_s.min(retune_s.unwrap_or(end_s));
        let fresh_s = self.node.fresh_start().map(|start| start.as_secs_f64());
        let fresh_s = fresh_s.filter(|&start_s| start_s > self.forgot_at_s && start_s < end_s);
        let end_s = fresh_s.unwrap_or(end_s);
        let burst = sent[self.index].take(&mut self.bursts, self.origin_s + end_s);
        let burst_s = burst.map(|burst| burst.time_s - self.origin_s);
        let until_s = burst_s.unwrap_or(end_s).max(self.now_s);
        reception.listen(until_s, &mut self.heard);
        self.listened_s += until_s - std::mem::replace(&mut self.now_s, until_s);
        if let Some(start_s) = burst_s {
            self.deaf_until_s = start_s + self.profile.burst_s();
        } else if let Some(start_s) = fresh_s {
            reception.forget_tracks(&mut self.heard.reports);
            self.forgot_at_s = start_s;
        }
    }

    fn take_reports(&mut self, reception: &mut dyn Reception, sent: &[SentLog]) {
        let mut reports = std::mem::take(&mut self.heard.reports);
        for mut report in reports.drain(..) {
            if self.is_finished() {
                break;
            }
            self.node
                .handle_report(&self.gaps, &mut report, OwnBursts::Absent);
            self.gaps.clear();
            let first = self.events.len();
            self.events
                .extend(std::iter::from_fn(|| self.node.poll_event()));
            (self.discoveries).note(&self.events[first..], &report.detections, sent);
            if let Some(detections) = &mut self.detections {
                detections.extend(&report.detections);
            }
            reception.recycle(report);
        }
        self.heard.reports = reports;
    }
}
