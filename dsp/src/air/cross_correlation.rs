//! The cross-correlation of a codebook's signatures, over delay and CFO.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::codebook::Codebook;
use super::profile::{Profile, ProfileError, Timing};
use crate::math::fourier::Fourier;

/// The largest CFO step, in cycles per period. A peak between two steps reads 3 % low at worst.
const CYCLES_PER_STEP: f64 = 0.25;
/// The budget of FFT points over all transforms: a few seconds' work.
const MAX_POINTS: usize = 1 << 29;
/// A shorter transform costs about as much as one of this length.
const MIN_POINTS: usize = 64;
/// Bounds the list of pairs.
const MAX_NODES: usize = 1024;

/// The worst cross-correlation of each two ids, over the delays and carriers that a profile allows.
///
/// One period of a signature is correlated with the other's burst, at whole chips of delay and with no
/// period inverted. The work is bounded: a large codebook is searched over fewer carriers, and then
/// over fewer ids.
///
/// ```
/// use rollcall_dsp::{CodeFamily, CrossCorrelation, Profile, Signatures};
///
/// let mut profile = Profile::default();
/// profile.code = CodeFamily::Custom;
/// profile.signatures = Some(Signatures::from_text("0000011001010\n0000001100101")?);
/// profile.nodes = 2;
/// // The second is the first, one chip late.
/// assert!(CrossCorrelation::of(&profile)?.pairs[0].magnitude > 0.99);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CrossCorrelation {
    /// The most strongly correlated pairs come first. A codebook of one id has none.
    pub pairs: Vec<Resemblance>,
    /// Ids 1 to this were searched.
    pub nodes: u32,
    /// The largest difference between two carriers that was searched.
    pub cfo_hz: f64,
    /// Whether the search covered every id and the whole CFO range of the profile.
    pub is_complete: bool,
}

/// The peak of the cross-correlation between two nodes' signatures.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Resemblance {
    /// The lower id, and the higher.
    pub nodes: [u32; 2],
    /// 0 if they are orthogonal, and 1 if they are the same.
    pub magnitude: f32,
    /// At the peak, how much later the second node's burst arrives than the first's.
    pub delay_chips: i32,
    /// At the peak, how much higher the second node's carrier is.
    pub cfo_hz: f64,
}

impl CrossCorrelation {
    /// Searches the codebook of `profile`.
    pub fn of(profile: &Profile) -> Result<Self, ProfileError> {
        profile.validate()?;
        Ok(Self::within(profile, MAX_POINTS))
    }

    fn within(profile: &Profile, max_points: usize) -> Self {
        let length = profile.period_chips() as usize;
        let transforms = max_points / (2 * length).next_power_of_two().max(MIN_POINTS);
        let nodes = (profile.nodes as usize).min(transforms.isqrt().clamp(2, MAX_NODES));
        // Two nodes may be at opposite ends of the CFO range, and offsets a chip rate apart alias.
        let widest = (2.0 * profile.max_cfo_hz / profile.chip_rate).min(0.5);
        let all_steps = (widest * length as f64 / CYCLES_PER_STEP).ceil();
        let step = widest / all_steps.max(1.0);
        // Making a carrier's phasors takes as long as a few transforms.
        let max_carriers = transforms / (nodes * nodes + 4);
        let steps = (all_steps as i32).min(max_carriers.saturating_sub(1) as i32 / 2);
        let carriers = (1..=steps).flat_map(|index| [index, -index]);
        let carriers = [0].into_iter().chain(carriers);
        let mut pairs = search(
            profile,
            nodes,
            carriers.map(|index| f64::from(index) * step),
        );
        pairs.sort_by(|a, b| b.magnitude.total_cmp(&a.magnitude));
        Self {
            pairs,
            nodes: nodes as u32,
            cfo_hz: f64::from(steps) * step * profile.chip_rate,
            is_complete: nodes == profile.nodes as usize && steps == all_steps as i32,
        }
    }
}

/// Each delay of a burst against a template, nearest first, with its place in their circular
/// correlation over `points`.
fn delays(profile: &Profile, points: usize) -> Vec<(i32, usize)> {
    let length = profile.period_chips() as i32;
    let (mut reach, wrap) = match profile.repeats {
        1 => (length - 1, points as i32),
        _ => (length / 2, length),
    };
    if profile.timing == Timing::Shared {
        reach = profile.guard_chips.min(reach as u32) as i32;
    }
    let delays = (1..=reach).flat_map(|delay| [delay, -delay]);
    let place = |delay: i32| (delay, (-delay).rem_euclid(wrap) as usize);
    [0].into_iter().chain(delays).map(place).collect()
}

/// `carriers` are in cycles a chip.
fn search(
    profile: &Profile,
    nodes: usize,
    carriers: impl Iterator<Item = f64>,
) -> Vec<Resemblance> {
    let codebook = Codebook::new(profile);
    let (length, points) = (codebook.length, (2 * codebook.length).next_power_of_two());
    let fourier = Fourier::new(points);
    let spectrum_of = |mut chips: Vec<Complex32>| {
        chips.resize(points, Complex32::ZERO);
        fourier.forward(&mut chips, &mut Vec::new());
        chips
    };
    // Two periods hold every window of a longer burst.
    let periods = profile.repeats.min(2) as usize;
    let burst_of = |node| codebook.symbols(codebook.code_of(node), periods);
    let bursts: Vec<_> = (1..=nodes as u32).map(burst_of).collect();
    let spectra: Vec<_> = bursts.iter().cloned().map(spectrum_of).collect();

    let delays = delays(profile, points);
    let mut product = vec![Complex32::ZERO; points];
    let mut scratch = Vec::new();
    let mut pairs = vec![Resemblance::default(); nodes * (nodes - 1) / 2];
    for carrier in carriers {
        let phasor = |chip| Complex32::cis((-TAU * (carrier * chip as f64).fract()) as f32);
        let phasors: Vec<_> = (0..length).map(phasor).collect();
        for (ours, burst) in bursts.iter().enumerate() {
            let template = spectrum_of(burst.iter().zip(&phasors).map(|(a, b)| a * b).collect());
            for (theirs, spectrum) in spectra.iter().enumerate().filter(|other| other.0 != ours) {
                for ((out, heard), sought) in product.iter_mut().zip(spectrum).zip(&template) {
                    *out = heard * sought.conj();
                }
                fourier.inverse(&mut product, &mut scratch);
                let (power, delay) = peak(&product, &delays);
                let magnitude = (power.sqrt() / (points * length) as f32).min(1.0);
                let (low, high) = (ours.min(theirs), ours.max(theirs));
                let pair = &mut pairs[high * (high - 1) / 2 + low];
                if magnitude > pair.magnitude || pair.nodes[0] == 0 {
                    let sign = if ours == low { 1 } else { -1 };
                    *pair = Resemblance {
                        nodes: [low as u32 + 1, high as u32 + 1],
                        magnitude,
                        delay_chips: sign * delay,
                        cfo_hz: f64::from(sign) * carrier * profile.chip_rate + 0.0,
                    };
                }
            }
        }
    }
    pairs
}

/// The greatest power at any of `delays`, and its delay.
fn peak(correlation: &[Complex32], delays: &[(i32, usize)]) -> (f32, i32) {
    let powers = delays
        .iter()
        .map(|&(delay, place)| (correlation[place].norm_sqr(), delay));
    powers.fold(
        (0.0, 0),
        |best, next| if next.0 > best.0 { next } else { best },
    )
}

#[cfg(test)]
mod tests {
    use num_complex::Complex64;
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::air::profile::{CodeFamily, Modulation};
    use crate::air::signatures::Signatures;

    fn custom(rows: Vec<Vec<Complex32>>) -> Profile {
        Profile {
            code: CodeFamily::Custom,
            nodes: rows.len() as u32,
            signatures: Some(Signatures::from_rows(rows).unwrap()),
            ..Profile::default()
        }
    }

    fn random_rows(count: usize, length: usize, is_binary: bool) -> Vec<Vec<Complex32>> {
        let mut rng = ChaCha8Rng::seed_from_u64(length as u64);
        let mut chip = || match is_binary {
            true => f32::from(rng.random::<bool>()).into(),
            false => Complex32::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0)),
        };
        (0..count)
            .map(|_| (0..length).map(|_| chip()).collect())
            .collect()
    }

    /// The direct sum: the middle period of `ours` against a burst of `theirs`, or the other way round.
    fn plain(profile: &Profile, [first, second]: [u32; 2], delay: i32, cfo_hz: f64) -> f32 {
        let codebook = Codebook::new(profile);
        let (length, periods) = (codebook.length as i32, profile.repeats.min(3) as usize);
        let one_way = |ours: u32, theirs: u32, delay: i32, cfo_hz: f64| {
            let [ours, theirs] =
                [ours, theirs].map(|id| codebook.symbols(id as usize - 1, periods));
            let start = periods as i32 / 2 * length;
            let terms = (start..start + length).filter_map(|chip| {
                let term =
                    theirs.get(usize::try_from(chip - delay).ok()?)? * ours[chip as usize].conj();
                let turn = Complex64::cis(TAU * cfo_hz * f64::from(chip) / profile.chip_rate);
                Some(Complex64::new(term.re.into(), term.im.into()) * turn)
            });
            terms.sum::<Complex64>().norm() as f32 / length as f32
        };
        one_way(first, second, delay, cfo_hz).max(one_way(second, first, -delay, -cfo_hz))
    }

    #[test]
    fn each_pair_peaks_where_the_plain_sum_does() {
        for (length, repeats, guard, index) in [
            (13, 4, None, None),
            (16, 1, None, None),
            (17, 3, Some(2), None),
            (20, 1, Some(0), None),
            (19, 4, None, Some(0.5)),
            (18, 4, None, Some(0.32)),
        ] {
            let profile = Profile {
                repeats,
                timing: guard.map_or(Timing::Free, |_| Timing::Shared),
                guard_chips: guard.unwrap_or(0),
                modulation: index.map_or(Modulation::Psk, |_| Modulation::Gfsk),
                modulation_index: index.unwrap_or(0.5),
                ..custom(random_rows(3, length, index.is_some()))
            };
            let found = CrossCorrelation::of(&profile).unwrap();
            assert!(found.is_complete && found.pairs.len() == 3);
            assert!(found.pairs.is_sorted_by(|a, b| a.magnitude >= b.magnitude));
            let reach = guard.unwrap_or(length as u32) as i32;
            for pair in found.pairs {
                let there = plain(&profile, pair.nodes, pair.delay_chips, pair.cfo_hz);
                assert!((there - pair.magnitude).abs() < 1e-4, "{pair:?}, {there}");
                assert!(pair.delay_chips.abs() <= reach && pair.cfo_hz.abs() < 40_001.0);
                let grid =
                    (-reach..=reach).flat_map(|delay| (-40..=40).map(move |khz| (delay, khz)));
                let at = |(delay, khz)| plain(&profile, pair.nodes, delay, f64::from(khz) * 1e3);
                let worst = grid.map(at).fold(0.0, f32::max);
                assert!(
                    (0.96..1.005).contains(&(pair.magnitude / worst)),
                    "{pair:?}, {worst}"
                );
            }
        }
    }

    #[test]
    fn gold_codes_keep_their_bound_on_one_carrier() {
        let profile = Profile {
            max_cfo_hz: 0.0,
            ..Profile::default()
        };
        let worst = CrossCorrelation::of(&profile).unwrap().pairs[0];
        assert!((worst.magnitude - 17.0 / 127.0).abs() < 1e-5, "{worst:?}");
    }

    #[test]
    fn a_twin_on_another_carrier_counts_only_within_the_range() {
        let mut rows = random_rows(3, 50, false);
        let turned = |(chip, value): (usize, &Complex32)| {
            value * Complex32::cis((TAU * 0.06 * chip as f64) as f32)
        };
        rows[2] = rows[0].iter().enumerate().map(turned).collect();
        let mut profile = custom(rows);
        let twin = CrossCorrelation::of(&profile).unwrap().pairs[0];
        assert!(
            twin.magnitude > 0.97 && (twin.cfo_hz + 30e3).abs() < 1300.0,
            "{twin:?}"
        );
        assert_eq!((twin.nodes, twin.delay_chips), ([1, 3], 0));
        profile.max_cfo_hz = 5e3;
        assert!(CrossCorrelation::of(&profile).unwrap().pairs[0].magnitude < 0.6);
    }

    #[test]
    fn too_much_work_costs_carriers_and_then_ids() {
        let profile = custom(random_rows(10, 64, true));
        let narrow = CrossCorrelation::within(&profile, 128 * 1000);
        assert!(!narrow.is_complete && narrow.nodes == 10);
        assert!((1e3..20e3).contains(&narrow.cfo_hz), "{}", narrow.cfo_hz);
        let few = CrossCorrelation::within(&profile, 128 * 16);
        assert_eq!((few.nodes, few.pairs.len(), few.cfo_hz), (4, 6, 0.0));
        let alone = CrossCorrelation::of(&custom(random_rows(1, 64, true))).unwrap();
        assert!(alone.is_complete && alone.pairs.is_empty());
    }
}
