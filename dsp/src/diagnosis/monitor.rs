//! Accumulates evidence over a stream, and names a root cause once one leads.

use std::collections::BTreeSet;
use std::mem::discriminant;

use super::clip::Clip;
use super::clipping::ClippingWatch;
use super::examination::{Examination, Findings, SettingsEvidence};
use super::floor::FloorWatch;
use super::trial::{Heard, reach_hz};
use super::{Diagnosis, Symptoms};
use crate::air::profile::Profile;
use crate::report::Report;

/// The weight of one clip, unless it is conclusive. A verdict changes once the evidence against it adds up to one.
const CLIP_WEIGHT: f64 = 0.5;
/// `NoSignal` is reported only after this long with nothing but noise.
const NO_SIGNAL_S: f64 = 2.0;
/// Nodes heard only with other settings are assumed gone once the band has been healthy for this long.
const LEFT_S: f64 = 60.0;
/// Searches that find nothing new back off, to at most one in this many clips. A healthy band's bursts are
/// measured at that rate too.
const MAX_CLIPS_PER_SEARCH: u32 = 16;
/// A clip is skipped if this share of its samples clipped, since the distortion would mislead the analysis.
const MAX_CLIPPED_SHARE: f64 = 0.002;

/// A verdict with hysteresis: it stands until another has enough evidence.
#[derive(Debug, Default)]
struct Verdict {
    standing: Option<Diagnosis>,
    /// The rival verdict that the latest clips agree on, with their total weight.
    challenger: Option<(Option<Diagnosis>, f64)>,
}

impl Verdict {
    fn weigh(&mut self, found: Option<Diagnosis>, weight: f64) {
        let is_like = |other: &Option<Diagnosis>| match (other, &found) {
            (
                Some(Diagnosis::WrongProfile { profile: a, .. }),
                Some(Diagnosis::WrongProfile { profile: b, .. }),
            ) => {
                (a.period_chips(), a.repeats, a.chip_shape())
                    == (b.period_chips(), b.repeats, b.chip_shape())
            }
            _ => other.as_ref().map(discriminant) == found.as_ref().map(discriminant),
        };
        let earlier = self.challenger.take().filter(|(other, _)| is_like(other));
        let weight = weight + earlier.map_or(0.0, |(_, weight)| weight);
        match is_like(&self.standing) || weight >= 1.0 {
            true => self.standing = found,
            false => self.challenger = Some((found, weight)),
        }
    }

    fn is_suspected(&self) -> bool {
        self.standing.is_some() || matches!(self.challenger, Some((Some(_), _)))
    }

    /// At the end of the stream, an uncontradicted fault is the best guess.
    fn conclude(&mut self) {
        if let (None, Some((found, _))) = (&self.standing, self.challenger.take()) {
            self.standing = found;
        }
    }
}

/// The diagnosis of one stream.
///
/// Hand it every report, and each [`Clip`] once the reports have reached its end. Run the [`Examination`] that it
/// then gives, and hand back the [`Findings`].
#[derive(Debug)]
pub struct Monitor {
    profile: Profile,
    has_agc: bool,
    neighbors: usize,
    sender_heard_s: f64,
    /// The symptoms since the last examination.
    symptoms: Symptoms,
    clipping: ClippingWatch,
    floor: FloorWatch,
    settings: Verdict,
    condition: Verdict,
    /// The result of the leading trial with other settings, and those of its ids that our settings have not yet heard.
    leader: Option<Heard>,
    unheard: BTreeSet<u32>,
    /// The clips since the last search, and how many searches in a row have found nothing new.
    clips_passed: u32,
    fruitless_searches: u32,
}

impl Monitor {
    /// `has_agc` says that the gain may change by itself.
    pub fn new(profile: &Profile, has_agc: bool) -> Self {
        Self {
            profile: profile.clone(),
            has_agc,
            neighbors: 0,
            sender_heard_s: f64::NEG_INFINITY,
            symptoms: Symptoms::default(),
            clipping: ClippingWatch::default(),
            floor: FloorWatch::default(),
            settings: Verdict::default(),
            condition: Verdict::default(),
            leader: None,
            unheard: BTreeSet::new(),
            clips_passed: 0,
            fruitless_searches: 0,
        }
    }

    /// Takes the next report, and the size of the neighbor table after it. If the report `has_own_bursts`,
    /// clipping is ignored, since our own transmitter may have caused it.
    pub fn add(&mut self, report: &Report, neighbors: usize, has_own_bursts: bool) {
        // With a key, a sender may be heard well and still be kept out of the table.
        if self.profile.addresses
            && report
                .detections
                .iter()
                .any(|burst| burst.probability > 0.999)
        {
            self.sender_heard_s = report.span_s.end;
        }
        let neighbors = neighbors.max(usize::from(
            report.span_s.end - self.sender_heard_s < NO_SIGNAL_S,
        ));
        self.neighbors = neighbors;
        self.symptoms.add(report);
        if !has_own_bursts {
            self.clipping.add(report, self.profile.burst_s());
        }
        if self.clipping.diagnosis.is_none() {
            self.floor.add(report, self.has_agc);
        }
        for burst in report
            .detections
            .iter()
            .filter(|burst| burst.probability > 0.999)
        {
            self.unheard.remove(&burst.node);
        }
        if neighbors > 0 && self.condition.standing == Some(Diagnosis::NoSignal) {
            self.condition = Verdict::default();
        }
    }

    /// The work to do on a clip, if any.
    pub fn examination(&mut self, clip: Clip) -> Option<Examination> {
        let symptoms = std::mem::take(&mut self.symptoms);
        self.clips_passed += 1;
        let spacing =
            (1 << self.fruitless_searches.saturating_sub(1).min(8)).min(MAX_CLIPS_PER_SEARCH);
        let is_spoilt = self.clipping.diagnosis.is_some()
            || symptoms.share(symptoms.clipped_s) > MAX_CLIPPED_SHARE;
        (!is_spoilt).then(|| Examination {
            profile: self.profile.clone(),
            clip,
            symptoms,
            neighbors: self.neighbors,
            leader: self.leader.clone(),
            may_search: self.clips_passed >= spacing,
        })
    }

    /// Examines on this thread those of the `clips` that end by `time_s`, and removes them.
    pub fn examine(&mut self, clips: &mut Vec<Clip>, time_s: f64) {
        for clip in clips.extract_if(.., |clip| clip.end_s() <= time_s) {
            if let Some(examination) = self.examination(clip) {
                self.weigh(examination.run());
            }
        }
    }

    /// Takes in what an examination has found.
    pub fn weigh(&mut self, findings: Findings) {
        let listened_s = findings.symptoms.listened_s();
        let is_searched = !matches!(findings.settings, SettingsEvidence::Unsearched);
        self.weigh_settings(findings.settings, listened_s);
        let weight = match findings.condition {
            // Beacons that other settings hear rule out both, whether or not this clip holds any.
            Some(Diagnosis::NoSignal | Diagnosis::Interference { .. })
                if self.settings.is_suspected() =>
            {
                self.condition = Verdict::default();
                return;
            }
            Some(Diagnosis::NoSignal) if self.neighbors > 0 => return,
            Some(Diagnosis::NoSignal) => listened_s / NO_SIGNAL_S,
            Some(Diagnosis::Interference { .. }) if !is_searched => 0.0,
            Some(Diagnosis::LowLevel { noise_steps: None }) => 1.0,
            _ => CLIP_WEIGHT,
        };
        self.condition.weigh(findings.condition, weight);
    }

    fn weigh_settings(&mut self, evidence: SettingsEvidence, listened_s: f64) {
        let before = (self.settings.standing.as_ref()).map(discriminant);
        match evidence {
            SettingsEvidence::None | SettingsEvidence::Unsearched => return,
            SettingsEvidence::Unexplained => {}
            SettingsEvidence::Right => {
                let is_shown = self.unheard.is_empty() || self.settings.standing.is_none();
                let absent = f64::from(self.clips_passed) * listened_s / LEFT_S;
                self.settings
                    .weigh(None, if is_shown { CLIP_WEIGHT } else { absent });
                self.leader.take_if(|_| !self.settings.is_suspected());
            }
            SettingsEvidence::Wrong(diagnosis, heard) => {
                // Where our own settings hear the nodes too, one clip is not enough.
                let is_conclusive = heard.is_conclusive()
                    && (self.neighbors == 0
                        || !matches!(diagnosis, Diagnosis::WrongProfile { .. }));
                self.note_unheard(&diagnosis, &heard);
                self.leader = Some(*heard);
                (self.settings).weigh(
                    Some(diagnosis),
                    if is_conclusive { 1.0 } else { CLIP_WEIGHT },
                );
            }
        }
        let is_news = self.settings.challenger.is_some()
            || self.settings.standing.as_ref().map(discriminant) != before;
        (self.clips_passed, self.fruitless_searches) = (
            0,
            if is_news {
                0
            } else {
                self.fruitless_searches.saturating_add(1)
            },
        );
    }

    fn note_unheard(&mut self, diagnosis: &Diagnosis, heard: &Heard) {
        // The carriers are counted from the samples' centre, and the offset from the channel's.
        let is_heard = |hertz: f64| match *diagnosis {
            Diagnosis::OffFrequency { offset_hz, .. } => {
                (hertz - heard.candidate.offset_hz + offset_hz).abs() <= reach_hz(&self.profile)
            }
            _ => false,
        };
        let carriers = heard.carriers_hz.iter();
        self.unheard = carriers
            .filter(|(_, hertz)| !is_heard(**hertz))
            .map(|(node, _)| *node)
            .collect();
    }

    /// For the end of a recording: accepts the leading diagnosis without further evidence.
    pub fn conclude(&mut self) {
        self.clipping.decide(self.profile.burst_s());
        self.settings.conclude();
        self.condition.conclude();
    }

    /// The root cause, if there is one.
    pub fn diagnosis(&self) -> Option<&Diagnosis> {
        let condition = self.condition.standing.as_ref();
        let is_dead =
            |found: &&Diagnosis| matches!(found, Diagnosis::LowLevel { noise_steps: None });
        (condition.filter(is_dead))
            .or(self.clipping.diagnosis.as_ref())
            .or(self.settings.standing.as_ref())
            .or(self.floor.diagnosis.as_ref())
            .or(condition)
    }
}
