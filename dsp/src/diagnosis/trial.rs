//! Runs receivers with other settings over a clip, and keeps the one that explains it.

use std::collections::BTreeMap;

use num_complex::Complex32;

use super::Diagnosis;
use super::signal::Signal;
use crate::air::profile::{CodeFamily, Modulation, Profile, Timing};
use crate::layout::codes_searched;
use crate::receiver::Receiver;
use crate::settings::{DetectorSettings, Input};

/// A trial explains a clip if its detections hold this share of the energy above the noise.
const EXPLAINED_SHARE: f64 = 0.6;
/// It searches this many times the profile's carriers. The strongest node may lie at one end of them.
const WIDER: f64 = 2.2;
/// Bounds on its work: carriers in cycles a period either side, cells of the grid, and trials.
const CARRIER_CYCLES: std::ops::RangeInclusive<f64> = 12.0..=24.0;
const MOST_CELLS: f64 = 4e8;
const MOST_TRIALS: usize = 14;
/// A measured rate this close to a simple ratio of the profile's is taken for that.
const SAME_RATE: f64 = 0.002;
/// GFSK keeps its correlation this many times as long as root-raised-cosine chips do. Derived.
const GFSK_STRETCH: f64 = 1.5;
/// A detection this significant is no false alarm.
const SURE: f64 = 20.0;

/// What a trial heard.
#[derive(Debug)]
pub(super) struct Heard {
    profile: Profile,
    /// By id, from the centre of the samples.
    carriers_hz: BTreeMap<u32, f64>,
}

/// The first trial that explains the clip. The likeliest settings come first.
pub(super) fn best(
    profile: &Profile,
    input: &Input,
    clip: &[Complex32],
    signal: &Signal,
    neighbors: usize,
) -> Option<Heard> {
    let mut tried: Vec<Profile> = Vec::new();
    // Beside neighbors, what has no period is interference, or else their payloads.
    let is_likely = |other: &Profile| {
        neighbors == 0 || signal.period_s.is_some() || other.acknowledge != profile.acknowledge
    };
    for candidate in candidates(profile, signal).into_iter().filter(is_likely) {
        if !tried.contains(&candidate) && candidate.validate().is_ok() && tried.len() < MOST_TRIALS
        {
            tried.push(candidate);
        }
    }
    tried
        .into_iter()
        .find_map(|candidate| listen(candidate, input, clip, signal.carrier_hz))
}

fn candidates(profile: &Profile, signal: &Signal) -> Vec<Profile> {
    let other = match profile.modulation {
        Modulation::Psk => Modulation::Gfsk,
        Modulation::Gfsk => Modulation::Psk,
    };
    let mut all = Vec::new();
    for modulation in [profile.modulation, other] {
        let mut like = Profile {
            modulation,
            ..profile.clone()
        };
        let Some(period_s) = signal.period_s else {
            all.extend([like.clone(), Profile { repeats: 1, ..like }]);
            continue;
        };
        let chip_s = signal.chip_s
            / if modulation == Modulation::Gfsk {
                GFSK_STRETCH
            } else {
                1.0
            };
        let degree = (period_s / chip_s).log2().round() as u32;
        let families: &[CodeFamily] = match profile.code {
            CodeFamily::Custom => &[CodeFamily::Custom],
            own => &[own, CodeFamily::Gold, CodeFamily::Kasami],
        };
        // Collisions shorten the length measured, and a trial that is too short would hear them all the same.
        for (&code, repeats) in families.iter().flat_map(|code| {
            [
                (code, profile.repeats),
                (code, signal.repeats + 1),
                (code, signal.repeats),
            ]
        }) {
            (like.code, like.repeats) = (code, repeats);
            if !matches!(code, CodeFamily::Custom | CodeFamily::GpsCa) {
                like.degree = degree;
            }
            let ratio = f64::from(like.period_chips()) / period_s / profile.chip_rate;
            like.chip_rate = rounded(ratio, profile.chip_rate);
            all.push(like.clone());
        }
    }
    all.insert(
        1,
        Profile {
            acknowledge: true,
            ..profile.clone()
        },
    );
    all.iter_mut().for_each(open_up);
    all
}

/// `ratio` times the `own` chip rate. It is taken for a ratio that common rates give, or else for a rate
/// of two digits, if one is close.
fn rounded(ratio: f64, own: f64) -> f64 {
    let simple = (1..=8).map(f64::from).flat_map(|below| {
        [1.0, 1.024, 1.0 / 1.024].map(|odd| own * (ratio / odd * below).round() / below * odd)
    });
    let measured = ratio * own;
    let unit = 10f64.powf(measured.log10().floor() - 1.0);
    let mut likely = simple.chain([(measured / unit).round() * unit]);
    (likely.find(|rate| (rate / measured - 1.0).abs() < SAME_RATE)).unwrap_or(measured)
}

/// Lets a profile hear every id, at any time, over a wide range of carriers.
fn open_up(profile: &mut Profile) {
    profile.nodes = profile.largest_id();
    if profile.code != CodeFamily::MSequence {
        (profile.timing, profile.guard_chips) = (Timing::Free, 0);
        profile.slot_chips = profile.slot_chips.max(profile.burst_chips());
    }
    let cycle_hz = profile.chip_rate / f64::from(profile.period_chips().max(1));
    let cycles = (WIDER * profile.max_cfo_hz / cycle_hz)
        .max(*CARRIER_CYCLES.start())
        .min(*CARRIER_CYCLES.end());
    profile.max_cfo_hz = (cycles * cycle_hz).min(profile.chip_rate);
}

fn listen(profile: Profile, input: &Input, clip: &[Complex32], offset_hz: f64) -> Option<Heard> {
    let offset_hz = if input.real {
        input.offset_hz
    } else {
        offset_hz
    };
    let settings = DetectorSettings {
        false_alarms_per_slot: 1e-6,
        ..DetectorSettings::default()
    };
    let mut receiver = Receiver::new(
        &profile,
        &Input {
            offset_hz,
            ..*input
        },
        &settings,
    )
    .ok()?;
    let cycles = profile.max_cfo_hz * f64::from(profile.period_chips()) / profile.chip_rate;
    let chips = (MOST_CELLS / (2.0 * cycles * codes_searched(&profile)))
        .max(8.0 * f64::from(profile.burst_chips()));
    let clip = &clip[..clip
        .len()
        .min((chips / profile.chip_rate * input.sample_rate) as usize)];

    let (mut detected, mut missed, mut carriers_hz) = (0.0, 0.0, BTreeMap::new());
    let mut take = |reports: Vec<crate::Report>| {
        for report in reports {
            detected += report.residue.detected_energy;
            missed += report.residue.missed_energy;
            let sure = report
                .detections
                .iter()
                .filter(|burst| burst.significance > SURE);
            carriers_hz.extend(sure.map(|burst| (burst.node, offset_hz + burst.cfo_hz)));
        }
        // One block shows a wrong trial, unless it happens to be empty.
        detected >= (1.0 - EXPLAINED_SHARE) / 2.0 * (detected + missed) || missed == 0.0
    };
    let is_hopeful = clip
        .chunks(4096)
        .all(|samples| take(receiver.push(samples)))
        && take(receiver.finish());
    (is_hopeful && detected > EXPLAINED_SHARE * (detected + missed) && !carriers_hz.is_empty())
        .then_some(Heard {
            profile,
            carriers_hz,
        })
}

impl Heard {
    /// What keeps a receiver with the `own` profile from hearing the same, if anything does.
    pub fn diagnosis(self, own: &Profile, input: &Input, neighbors: usize) -> Option<Diagnosis> {
        let (found, nodes) = (&self.profile, self.carriers_hz.len());
        let kind = |profile: &Profile| {
            (
                profile.code,
                profile.period_chips(),
                profile.modulation,
                profile.repeats,
                profile.acknowledge,
            )
        };
        let highest_id = *self.carriers_hz.keys().next_back()?;
        let offsets = self.carriers_hz.values().map(|hz| hz - input.offset_hz);
        let (lowest, highest) = (offsets.clone().reduce(f64::min)?, offsets.reduce(f64::max)?);
        let is_same_kind = kind(found) == kind(own);
        if is_same_kind && found.chip_rate != own.chip_rate {
            return Some(Diagnosis::WrongRate {
                nodes,
                ratio: found.chip_rate / own.chip_rate,
            });
        }
        // The fit reaches a tenth of a cycle beyond the search.
        let reach_hz = own.max_cfo_hz + 0.1 * own.chip_rate / f64::from(own.period_chips());
        if is_same_kind && lowest.abs().max(highest.abs()) > reach_hz {
            return Some(Diagnosis::OffFrequency {
                nodes,
                offset_hz: (lowest + highest) / 2.0,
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
