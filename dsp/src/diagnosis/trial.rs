//! Listens to a clip with other settings, and finds those that explain it best.
//!
//! Candidates are ranked by the matched filters on an excerpt, which is cheap however wrong they are. Only the
//! best is run as a whole receiver.

use std::collections::BTreeMap;

use num_complex::Complex32;

use super::Diagnosis;
use super::candidates::{self, Candidate, with_wide_search};
use super::signal::{Signal, beacon_s};
use crate::air::profile::{Modulation, Profile, Pulse, Timing};
use crate::math::kernels::Kernels;
use crate::plan::Plan;
use crate::plan::layout::codes_searched;
use crate::plan::settings::{Detector, DetectorSettings, Input};
use crate::receiver::Receiver;
use crate::report::Report;

/// The excerpt is the loudest stretch of so many of the profile's bursts.
const EXCERPT_BURSTS: f64 = 12.0;
/// Bounds the work of one trial, in cells of the grid.
const MAX_CELLS: f64 = 1e8;
/// A trial runs beside the receiver itself, so it gets less memory for bursts.
const BURST_BYTES: usize = 24 << 20;
/// A detection this significant is no false alarm.
const MIN_SIGNIFICANCE: f64 = 20.0;
/// A burst with this share of the power around it has the right code and chip rate, since an alias from a
/// wrong rate has at most half. At the higher share, no other candidate could do much better.
const DOMINANT: f64 = 0.65;
const WHOLE: f64 = 0.9;
/// In a crowd no burst dominates. There the detections must hold this share of the energy above the noise.
const EXPLAINED_SHARE: f64 = 0.6;
/// Settings that hear the nodes anyway are kept, unless others explain this much more. Derived: a period too few
/// in a burst of 16 loses 6 %, and taking rectangular chips for shaped ones loses a tenth. The reverse loses 3.5 %.
const SWITCH_MARGIN: f64 = 1.04;
const RECT_SWITCH_MARGIN: f64 = 1.02;
/// Fewer repeats must let the receiver detect this many times the energy. Empirical.
const FEWER_REPEATS_MARGIN: f64 = 4.0;
/// A measured modulation index is moved by up to so many hundredths.
const MAX_INDEX_STEPS: u32 = 6;
/// This many bursts are conclusive without a second clip.
const CONCLUSIVE_BURSTS: usize = 4;

/// What a trial heard.
#[derive(Clone, Debug)]
pub(super) struct Heard {
    pub candidate: Candidate,
    /// By id, from the centre of the samples.
    pub carriers_hz: BTreeMap<u32, f64>,
    /// For each sure burst, its share of the power around it.
    shares: Vec<f64>,
    payloads: usize,
    detected_energy: f64,
    missed_energy: f64,
}

pub(super) struct Trials<'a> {
    own: &'a Profile,
    input: &'a Input,
    clip: &'a [Complex32],
    excerpt: &'a [Complex32],
    noise: f64,
}

impl<'a> Trials<'a> {
    pub fn new(own: &'a Profile, input: &'a Input, clip: &'a [Complex32], noise: f32) -> Self {
        let step = (own.burst_s() * input.sample_rate).ceil() as usize;
        let energies = Vec::from_iter(clip.chunks(step).map(|part| Kernels::best().energy(part)));
        let sums = energies
            .windows(EXCERPT_BURSTS as usize)
            .map(|parts| parts.iter().sum::<f32>());
        let first = sums
            .enumerate()
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or(0, |(index, _)| index);
        // The loudest burst may lie at its very end.
        let end = (first + EXCERPT_BURSTS as usize + 2) * step;
        Self {
            own,
            input,
            clip,
            excerpt: &clip[first.saturating_sub(1) * step..end.min(clip.len())],
            noise: noise.into(),
        }
    }

    /// The settings that explain the clip, if any do. The `leader` from earlier clips is tried first.
    pub fn best(&self, signal: &Signal, leader: Option<&Candidate>) -> Option<Heard> {
        let mut best: Option<Heard> = None;
        for candidate in leader
            .cloned()
            .into_iter()
            .chain(candidates::all(self.own, signal))
        {
            let heard = self.screen(candidate);
            if heard.explained_s() > best.as_ref().map_or(0.0, Heard::explained_s) {
                best = Some(heard);
            }
            if best
                .iter()
                .flat_map(|best| &best.shares)
                .any(|&share| share > WHOLE)
            {
                break;
            }
        }
        let mut heard = self.settle_payload(self.settle_shape(best?));
        let whole = self.listen(heard.candidate.clone(), Detector::RstMap, self.clip);
        let is_explained =
            whole.detected_energy > EXPLAINED_SHARE * (whole.detected_energy + whole.missed_energy);
        // The matched filters of a short code take a chirp for a burst, but a whole receiver does not.
        if is_explained || heard.dominant_bursts() > 0 && !whole.shares.is_empty() {
            if whole.shares.len() > heard.shares.len() {
                heard.shares = whole.shares;
            }
            heard.carriers_hz.extend(whole.carriers_hz);
            return Some(heard);
        }
        None
    }

    /// Decides on the repeats, and the pulse or modulation index, any of which may be wrong in settings that hear every node.
    fn settle_shape(&self, mut best: Heard) -> Heard {
        let varied = |like: &Heard, change: &dyn Fn(&mut Profile)| {
            let mut candidate = like.candidate.clone();
            change(&mut candidate.profile);
            candidate.profile = with_wide_search(self.own, candidate.profile);
            self.screen(candidate)
        };
        let (found, own) = (best.candidate.profile.repeats, self.own.repeats);
        // Part of a burst fits as well as all of it. So a higher count stands if one burst shows it, and a lower one
        // if the receiver, which rejects a burst with empty periods, hears much more with it.
        if found < own || found > own && best.best_share() < WHOLE {
            let usual = varied(&best, &|profile| profile.repeats = own);
            let energy = |like: &Heard| {
                let heard = self.listen(like.candidate.clone(), Detector::RstMap, self.excerpt);
                heard.detected_energy
            };
            let stands = match found > own {
                true => SWITCH_MARGIN * best.explained_s() > usual.explained_s(),
                false => energy(&best) > FEWER_REPEATS_MARGIN * energy(&usual),
            };
            if !stands {
                best = usual;
            }
        }
        if best.candidate.profile.modulation == Modulation::Gfsk {
            if best.candidate.profile.chip_shape() == self.own.chip_shape() {
                return best;
            }
            // Collisions bias the measured index, and the correlation is sharp in it.
            for step in [1.0, -1.0] {
                for _ in 0..MAX_INDEX_STEPS {
                    let next = varied(&best, &|profile| {
                        profile.modulation_index =
                            (profile.modulation_index * 100.0 + step).round() / 100.0;
                    });
                    if next.explained_s() <= best.explained_s() {
                        break;
                    }
                    best = next;
                }
            }
            return best;
        }
        let (other, needed) = match self.own.pulse {
            Pulse::Rrc => (Pulse::Rect, SWITCH_MARGIN),
            _ => (Pulse::Rrc, RECT_SWITCH_MARGIN),
        };
        let [usual, other] =
            [self.own.pulse, other].map(|pulse| match pulse == best.candidate.profile.pulse {
                true => best.clone(),
                false => varied(&best, &|profile| profile.pulse = pulse),
            });
        match other.best_share() > needed * usual.best_share() && other.best_share() > WHOLE {
            true => other,
            false => usual,
        }
    }

    /// Beacons have payloads if some can be read, and not just because more is then explained.
    fn settle_payload(&self, mut best: Heard) -> Heard {
        let own = self.own;
        let longer = [(false, !own.acknowledge), (true, !own.addresses)];
        let versions = longer
            .into_iter()
            .filter(|&(_, is_longer)| is_longer && self.is_followed(&best));
        let mut candidates = versions.map(|(addresses, _)| {
            let mut candidate = best.candidate.clone();
            (candidate.profile.acknowledge, candidate.profile.addresses) = (true, addresses);
            candidate.profile = with_wide_search(own, candidate.profile);
            candidate
        });
        let is_read = |candidate: &Candidate| {
            self.listen(candidate.clone(), Detector::RstMap, self.excerpt)
                .payloads
                > 0
        };
        if let Some(candidate) = candidates.find(is_read) {
            best.candidate = candidate;
        }
        best
    }

    /// Whether the excerpt has more energy than beacons that last so long would give it.
    fn is_followed(&self, best: &Heard) -> bool {
        best.detected_energy < WHOLE * self.excess_energy(self.excerpt) / self.input.sample_rate
    }

    fn excess_energy(&self, samples: &[Complex32]) -> f64 {
        f64::from(Kernels::best().energy(samples)) - self.noise * samples.len() as f64
    }

    fn screen(&self, candidate: Candidate) -> Heard {
        self.listen(candidate, Detector::MatchedFilter, self.excerpt)
    }

    fn listen(&self, mut candidate: Candidate, kind: Detector, samples: &[Complex32]) -> Heard {
        if self.input.real {
            candidate.offset_hz = self.input.offset_hz;
        }
        let (profile, rate) = (candidate.profile.clone(), self.input.sample_rate);
        let input = Input {
            offset_hz: candidate.offset_hz,
            ..*self.input
        };
        let settings = DetectorSettings {
            kind,
            false_alarms_per_slot: 1e-6,
            ..DetectorSettings::default()
        };
        let mut heard = Heard::nothing(candidate);
        if Receiver::validate(&profile, Some(&input), &settings).is_err() {
            return heard;
        }
        let mut receiver = Receiver::with_plan(Plan {
            burst_bytes: BURST_BYTES,
            ..Plan::new(&profile, &input, &settings)
        });
        let cycles = profile.max_cfo_hz * f64::from(profile.period_chips()) / profile.chip_rate;
        let chips = (MAX_CELLS / (2.0 * cycles * codes_searched(&profile)))
            .max(EXCERPT_BURSTS * f64::from(profile.burst_chips()));
        let samples = &samples[..samples
            .len()
            .min((chips / profile.chip_rate * rate) as usize)];
        let swaps_iq = heard.candidate.swaps_iq;
        for piece in samples.chunks(4096) {
            let piece = Vec::from_iter(piece.iter().map(|x| if swaps_iq { x.conj() } else { *x }));
            (receiver.push(&piece).iter())
                .for_each(|report| self.count(report, samples, &mut heard));
            // Stop early: signals that fit no code are expensive to search.
            if heard.missed_energy > heard.detected_energy {
                return heard;
            }
        }
        (receiver.finish().iter()).for_each(|report| self.count(report, samples, &mut heard));
        heard
    }

    fn count(&self, report: &Report, samples: &[Complex32], heard: &mut Heard) {
        let (length_s, rate) = (beacon_s(&heard.candidate.profile), self.input.sample_rate);
        let mut energy = 0.0;
        for burst in report
            .detections
            .iter()
            .filter(|burst| burst.significance > MIN_SIGNIFICANCE)
        {
            let power = 10f64.powf(burst.power_dbfs / 10.0);
            let span = (burst.time_s * rate) as usize..((burst.time_s + length_s) * rate) as usize;
            let around = samples.get(span).filter(|_| burst.time_s >= 0.0);
            let share =
                around.map(|around| power * around.len() as f64 / self.excess_energy(around));
            // A faint burst's share is mostly noise.
            heard.shares.extend(
                share
                    .filter(|_| power > self.noise / 2.0)
                    .map(|share| share.clamp(0.0, 1.0)),
            );
            heard
                .carriers_hz
                .insert(burst.node, heard.candidate.offset_hz + burst.cfo_hz);
            heard.payloads += usize::from(burst.payload.is_some());
            energy += power * length_s;
        }
        heard.detected_energy += energy;
        if report.residue.detected_energy > 0.0 {
            heard.missed_energy +=
                energy * report.residue.missed_energy / report.residue.detected_energy;
        } else if report.residue.missed_energy > 0.0 {
            heard.missed_energy = f64::INFINITY;
        }
    }
}

impl Heard {
    fn nothing(candidate: Candidate) -> Self {
        Self {
            candidate,
            carriers_hz: BTreeMap::new(),
            shares: Vec::new(),
            payloads: 0,
            detected_energy: 0.0,
            missed_energy: 0.0,
        }
    }

    /// The time that its bursts account for, each by its share.
    fn explained_s(&self) -> f64 {
        self.shares.iter().sum::<f64>() * beacon_s(&self.candidate.profile)
    }

    fn best_share(&self) -> f64 {
        self.shares.iter().copied().fold(0.0, f64::max)
    }

    fn dominant_bursts(&self) -> usize {
        self.shares
            .iter()
            .filter(|&&share| share > DOMINANT)
            .count()
    }

    pub fn is_conclusive(&self) -> bool {
        self.shares.len() >= CONCLUSIVE_BURSTS
    }

    /// Adds the nodes that an `earlier` trial of the same settings heard, and centres the next on them all.
    pub fn join(&mut self, earlier: Option<&Self>) {
        let Candidate {
            profile, swaps_iq, ..
        } = &self.candidate;
        let is_same = |earlier: &&Self| {
            earlier.candidate.profile == *profile && earlier.candidate.swaps_iq == *swaps_iq
        };
        if let Some(earlier) = earlier.filter(is_same) {
            for (&node, &hertz) in &earlier.carriers_hz {
                self.carriers_hz.entry(node).or_insert(hertz);
            }
        }
        if let Some([lowest, highest]) = self.carrier_range_hz() {
            self.candidate.offset_hz = lowest.midpoint(highest);
        }
    }

    fn carrier_range_hz(&self) -> Option<[f64; 2]> {
        let carriers = self.carriers_hz.values().copied();
        Some([
            carriers.clone().reduce(f64::min)?,
            carriers.reduce(f64::max)?,
        ])
    }

    /// What keeps a receiver with the `own` profile from hearing the same, if anything does.
    pub fn diagnosis(&self, own: &Profile, input: &Input, neighbors: usize) -> Option<Diagnosis> {
        let (found, nodes) = (&self.candidate.profile, self.carriers_hz.len());
        let kind = |profile: &Profile| {
            (
                (profile.code, profile.period_chips(), profile.repeats),
                (profile.chip_shape(), profile.acknowledge, profile.addresses),
            )
        };
        let highest_id = *self.carriers_hz.keys().next_back()?;
        let [lowest, highest] = self
            .carrier_range_hz()?
            .map(|hertz| hertz - input.offset_hz);
        let is_same_kind = kind(found) == kind(own);
        // Another modulation of our chips, or shorter bursts of them, would leave their nodes unheard.
        let has_own_chips = (found.code, found.period_chips(), found.chip_rate)
            == (own.code, own.period_chips(), own.chip_rate);
        let would_hide = found.modulation != own.modulation || found.repeats < own.repeats;
        if has_own_chips && would_hide && neighbors >= nodes {
            return None;
        }
        if self.candidate.swaps_iq {
            return Some(Diagnosis::SwappedIq { nodes });
        }
        if is_same_kind && found.chip_rate != own.chip_rate {
            return Some(Diagnosis::WrongRate {
                nodes,
                ratio: found.chip_rate / own.chip_rate,
            });
        }
        if is_same_kind && lowest.abs().max(highest.abs()) > reach_hz(own) {
            return Some(Diagnosis::OffFrequency {
                nodes,
                offset_hz: lowest.midpoint(highest),
                spread_hz: (highest - lowest) / 2.0,
            });
        }
        let mut profile = Profile {
            nodes: own.nodes.max(highest_id).min(found.largest_id()),
            max_cfo_hz: own.max_cfo_hz,
            ..found.clone()
        };
        let is_untimed = own.timing == Timing::Shared && is_same_kind && profile.nodes == own.nodes;
        if !is_untimed {
            (profile.timing, profile.guard_chips) = (own.timing, own.guard_chips);
            profile.slot_chips = own
                .slot_chips
                .max(profile.burst_chips().saturating_add(own.guard_chips));
        }
        // Beside neighbors, higher ids are another network's, and are cancelled as they should be.
        (!is_same_kind || neighbors == 0 && profile != *own).then(|| Diagnosis::WrongProfile {
            nodes,
            profile: profile.into(),
        })
    }
}

/// The fit reaches a tenth of a cycle beyond the search.
pub(super) fn reach_hz(profile: &Profile) -> f64 {
    profile.max_cfo_hz + 0.1 * profile.chip_rate / f64::from(profile.period_chips())
}
