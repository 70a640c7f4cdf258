//! Candidate receiver settings for a measured signal, likeliest first.

use super::signal::Signal;
use crate::air::profile::{CodeFamily, Modulation, Profile, Timing};
use crate::plan::layout::has_hadamard_path;

/// A trial searches this many times the profile's CFO range, since the strongest node may lie at one end of it.
const WIDER: f64 = 2.2;
/// Bounds on a trial's CFO range, in cycles per period either side.
const CARRIER_CYCLES: std::ops::RangeInclusive<f64> = 12.0..=24.0;
const MAX_CANDIDATES: usize = 16;
/// A measured chip rate this close to a simple ratio of the profile's is rounded to that ratio.
const SAME_RATE: f64 = 0.002;
/// At a rate that is off by less than this, the strongest nodes may still be heard. Empirical.
const NEAR_RATE: f64 = 0.03;
/// A measured modulation index is this close to the true one.
const SAME_INDEX: f64 = 0.02;
/// A lower measured index means a narrowband signal, which would falsely match the carrier line of low-index GFSK.
const MIN_INDEX: f64 = 0.2;
/// GFSK's autocorrelation is this many times as wide as that of root-raised-cosine chips. Derived.
const GFSK_CORRELATION_WIDTH: f64 = 1.5;

/// One set of receiver settings to try on a clip.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Candidate {
    pub profile: Profile,
    /// Where the channel lies in the samples, once I and Q are in order.
    pub offset_hz: f64,
    pub swaps_iq: bool,
}

pub(super) fn all(own: &Profile, signal: &Signal) -> Vec<Candidate> {
    let mut profiles = Vec::new();
    for modulated in modulations(own, signal) {
        profiles.extend(
            signal
                .period_s
                .into_iter()
                .flat_map(|period_s| of_period(&modulated, signal, period_s)),
        );
        let unrepeated = signal.period_s.is_none().then(|| Profile {
            repeats: 1,
            ..modulated.clone()
        });
        profiles.extend([modulated].into_iter().chain(unrepeated));
    }
    let mut candidates: Vec<Candidate> = Vec::new();
    for profile in profiles
        .into_iter()
        .map(|profile| with_wide_search(own, profile))
        .filter(|profile| profile.validate().is_ok())
    {
        // Swapping I and Q does not change a signal of real chips, so only GFSK is tried both ways.
        let mirrors = [false]
            .into_iter()
            .chain((profile.modulation == Modulation::Gfsk).then_some(true));
        for swaps_iq in mirrors {
            let candidate = Candidate {
                profile: profile.clone(),
                offset_hz: if swaps_iq {
                    -signal.carrier_hz
                } else {
                    signal.carrier_hz
                },
                swaps_iq,
            };
            if !candidates.contains(&candidate) {
                candidates.push(candidate);
            }
        }
    }
    candidates.truncate(MAX_CANDIDATES);
    candidates
}

/// Whether a measured signal differs from the `own` profile in a way that still lets its nodes be detected.
pub(super) fn departs_from(own: &Profile, signal: &Signal) -> bool {
    let has_gaps = own.slot_chips > own.burst_chips();
    // At half the chip rate, a Gold code is half of another one with an echo.
    repeats_after(own, signal, 2.0)
        || has_gaps && signal.repeats.is_some_and(|repeats| repeats != own.repeats)
}

/// Whether a signal's period is about so many of `own`'s.
pub(super) fn repeats_after(own: &Profile, signal: &Signal, periods: f64) -> bool {
    let wanted_s = periods * f64::from(own.period_chips()) / own.chip_rate;
    (signal.period_s).is_some_and(|period_s| (period_s / wanted_s - 1.0).abs() < NEAR_RATE)
}

fn modulations(own: &Profile, signal: &Signal) -> Vec<Profile> {
    let with = |modulation, modulation_index| Profile {
        modulation,
        modulation_index,
        ..own.clone()
    };
    let near = |index: f64| {
        let mut usual = [own.modulation_index, (index * 20.0).round() / 20.0].into_iter();
        (usual.find(|usual| (usual - index).abs() < SAME_INDEX))
            .unwrap_or((index * 100.0).round() / 100.0)
    };
    let measured = (signal.modulation_index.filter(|&index| index > MIN_INDEX))
        .map(|index| with(Modulation::Gfsk, near(index.clamp(0.25, 1.0))));
    let [psk, gfsk] = [Modulation::Psk, Modulation::Gfsk]
        .map(|modulation| with(modulation, own.modulation_index));
    match (own.modulation, measured) {
        (Modulation::Psk, measured) => [psk].into_iter().chain(measured).chain([gfsk]).collect(),
        (Modulation::Gfsk, measured) => measured.into_iter().chain([gfsk, psk]).collect(),
    }
}

/// The profiles that would give the measured period: another chip rate, another degree, or both.
fn of_period(like: &Profile, signal: &Signal, period_s: f64) -> Vec<Profile> {
    let stretch = if like.modulation == Modulation::Gfsk {
        GFSK_CORRELATION_WIDTH
    } else {
        1.0
    };
    let by_bandwidth = (period_s * stretch / signal.chip_s).log2().round() as u32;
    let by_own_rate = (period_s * like.chip_rate).log2().round() as u32;
    let families = match like.code {
        CodeFamily::Custom => vec![CodeFamily::Custom],
        own => vec![own, CodeFamily::Gold, CodeFamily::Kasami],
    };
    let mut profiles = Vec::new();
    for degree in [by_bandwidth, by_own_rate, like.degree] {
        for &code in &families {
            let mut profile = Profile {
                code,
                repeats: signal.repeats.unwrap_or(like.repeats),
                ..like.clone()
            };
            if !matches!(code, CodeFamily::Custom | CodeFamily::GpsCa) {
                profile.degree = degree;
            }
            let ratio = f64::from(profile.period_chips()) / period_s / like.chip_rate;
            profile.chip_rate = rounded(ratio, like.chip_rate);
            profiles.push(profile);
        }
    }
    profiles
}

/// `ratio` times the `own` chip rate. If close enough, it is rounded to a ratio of common rates, or else to two
/// significant digits.
fn rounded(ratio: f64, own: f64) -> f64 {
    let simple = (1..=8).map(f64::from).flat_map(|below| {
        [1.0, 1.024, 1.0 / 1.024].map(|odd| own * (ratio / odd * below).round() / below * odd)
    });
    let measured = ratio * own;
    let unit = 10f64.powf(measured.log10().floor() - 1.0);
    let mut likely = simple.chain([(measured / unit).round() * unit]);
    (likely.find(|rate| (rate / measured - 1.0).abs() < SAME_RATE)).unwrap_or(measured)
}

/// Widens a profile to search every id, at any time, over a wide CFO range.
pub(super) fn with_wide_search(own: &Profile, mut profile: Profile) -> Profile {
    // Without the Hadamard transform, the search's cost grows with each id.
    profile.nodes = match has_hadamard_path(&profile) {
        true => profile.largest_id(),
        false => profile.nodes.min(profile.largest_id()),
    };
    if profile.code != CodeFamily::MSequence {
        (profile.timing, profile.guard_chips) = (Timing::Free, 0);
        profile.slot_chips = profile.slot_chips.max(profile.burst_chips());
    }
    let cycle_hz = profile.chip_rate / f64::from(profile.period_chips().max(1));
    let cycles = (WIDER * own.max_cfo_hz / cycle_hz)
        .max(*CARRIER_CYCLES.start())
        .min(*CARRIER_CYCLES.end());
    profile.max_cfo_hz = (cycles * cycle_hz).min(profile.chip_rate);
    profile
}
