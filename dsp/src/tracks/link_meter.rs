//! Estimates the SNR and delivery ratio of links so faint that only their strongest bursts are detected.
//!
//! A track's cells are measured whether or not they yield a detection. Their energies are a mixture of noise
//! alone and of bursts at one level, steady or in Rayleigh fading. Fitting that mixture gives the level and
//! the number of bursts sent, and no threshold biases either.

use crate::plan::Plan;
use crate::plan::cfar::energy_above;
use crate::report::FaintLink;

/// A link is measured over this much listening, in slices of which the oldest is dropped whole.
const WINDOW_S: f64 = 20.0;
const MIN_WINDOW_SLOTS: f64 = 2000.0;
const SLICES: usize = 8;
const FITS_PER_SLICE: f64 = 4.0;
/// Energies are counted in bins that are even in their cube root, where they are nearly normal.
const BINS: usize = 48;
/// The levels tried, half a decibel apart, and the steps beyond either end that fading reaches.
const LEVELS: i32 = 40;
const FADING_REACH: i32 = 24;
/// The share of cells that fit neither part, such as those under another network's burst.
const OUTLIERS: f64 = 1e-4;
/// An estimate needs this many bursts sent, and this many detections, which noise alone would not give.
const MIN_BURSTS: f64 = 12.0;
const MIN_DETECTIONS: f64 = 4.0;
/// A cell is skipped if interference leaves less than this share of a burst's SNR: it says too little of the level.
const MIN_SHARE: f64 = 0.6;

type Histogram = [f64; BINS];

#[derive(Clone, Copy, Debug)]
struct Slice {
    cells: [u32; BINS],
    /// The sum, over those cells, of the share of a burst that each would show.
    shares: f64,
    /// All slots listened to, with a measured cell or not.
    slots: f64,
    detections: f64,
}

impl Slice {
    const EMPTY: Self = Self {
        cells: [0; BINS],
        shares: 0.0,
        slots: 0.0,
        detections: 0.0,
    };
}

#[derive(Clone, Debug)]
struct Meter {
    /// Newest first.
    slices: [Slice; SLICES],
    is_open: bool,
    /// Whether a track has counted its slots in this block.
    is_tracked: bool,
    estimate: Option<FaintLink>,
}

/// The energies of cells that hold a burst, at one mean level over the noise density.
#[derive(Debug)]
struct Hypothesis {
    energy: f64,
    bins: Histogram,
}

#[derive(Debug)]
pub(crate) struct LinkMeters {
    by_code: Vec<Meter>,
    noise: Histogram,
    hypotheses: Vec<Hypothesis>,
    /// The width of a bin, in the cube root of energy.
    bin_width: f64,
    slice_slots: f64,
    /// Slots listened to since the newest slice began, and since the last fit.
    in_slice: f64,
    since_fit: f64,
}

impl LinkMeters {
    pub fn new(plan: &Plan) -> Self {
        let periods = plan.repeats as f64;
        let bin_width = (periods + 4.0 * plan.thresholds.marginal).cbrt() / BINS as f64;
        let steady = |energy: f64| -> Histogram {
            let above = |bin: usize| match bin {
                0 => 1.0,
                BINS => 0.0,
                _ => energy_above(periods, energy, (bin as f64 * bin_width).powi(3)),
            };
            std::array::from_fn(|bin| above(bin) - above(bin + 1) + OUTLIERS / BINS as f64)
        };
        let lowest = (plan.thresholds.faint_cell - periods).max(1.0);
        let energy_at = |step: f64| lowest * 10f64.powf(step / 20.0);
        let steps = -FADING_REACH..LEVELS + FADING_REACH;
        let rows = Vec::from_iter(steps.clone().map(|step| steady(energy_at(step.into()))));
        let fading = |mean: f64| {
            let above = |step: i32| match step == steps.start {
                true => 1.0,
                false => (-energy_at(f64::from(step) - 0.5) / mean).exp(),
            };
            let mut bins = [0.0; BINS];
            for (step, row) in steps.clone().zip(&rows) {
                let weight = above(step) - above(step + 1);
                (bins.iter_mut().zip(row)).for_each(|(bin, share)| *bin += weight * share);
            }
            bins
        };
        let hypotheses = (0..LEVELS).flat_map(|step| {
            let energy = energy_at(step.into());
            [rows[(step + FADING_REACH) as usize], fading(energy)]
                .map(|bins| Hypothesis { energy, bins })
        });
        Self {
            by_code: vec![Meter::CLOSED; plan.codebook.size()],
            noise: steady(0.0),
            hypotheses: hypotheses.collect(),
            bin_width,
            slice_slots: (WINDOW_S / plan.profile.slot_s()).max(MIN_WINDOW_SLOTS) / SLICES as f64,
            in_slice: 0.0,
            since_fit: 0.0,
        }
    }

    /// Takes in a slot of a faint track: the `energy` of its cell over the noise density, if that was measured
    /// in plain noise, and the `share` of a burst that it would show.
    pub fn add_cell(&mut self, code: usize, energy: Option<f64>, share: f64) {
        let meter = &mut self.by_code[code];
        let slice = &mut meter.slices[0];
        if let Some(energy) = energy.filter(|_| share > MIN_SHARE) {
            slice.cells[((energy.cbrt() / self.bin_width) as usize).min(BINS - 1)] += 1;
            (slice.shares, meter.is_open) = (slice.shares + share, true);
        }
        slice.slots += f64::from(meter.is_open);
        meter.is_tracked = true;
    }

    pub fn add_detection(&mut self, code: usize) {
        let meter = &mut self.by_code[code];
        meter.slices[0].detections += f64::from(meter.is_open);
    }

    /// Stops metering a link that is strong enough for its detections to be unbiased.
    pub fn close(&mut self, code: usize) {
        if self.by_code[code].is_open {
            self.by_code[code] = Meter::CLOSED;
        }
    }

    pub fn close_all(&mut self) {
        (0..self.by_code.len()).for_each(|code| self.close(code));
    }

    /// Ends a block of `slots` slots, and appends the links that have an estimate.
    pub fn end_block(&mut self, plan: &Plan, slots: f64, links: &mut Vec<FaintLink>) {
        (self.in_slice, self.since_fit) = (self.in_slice + slots, self.since_fit + slots);
        let is_fit_due = self.since_fit >= self.slice_slots / FITS_PER_SLICE;
        let is_slice_full = self.in_slice >= self.slice_slots;
        for code in 0..self.by_code.len() {
            let Some(node) = plan.node_of_code[code].filter(|_| self.by_code[code].is_open) else {
                continue;
            };
            if !std::mem::take(&mut self.by_code[code].is_tracked) {
                self.by_code[code].slices[0].slots += slots;
            }
            if is_fit_due {
                self.by_code[code].estimate = self.fit(plan, node, &self.by_code[code].slices);
            }
            let meter = &mut self.by_code[code];
            links.extend(meter.estimate);
            if is_slice_full {
                meter.slices.rotate_right(1);
                meter.slices[0] = Slice::EMPTY;
                if meter.slices.iter().all(|slice| slice.shares == 0.0) {
                    *meter = Meter::CLOSED;
                }
            }
        }
        self.in_slice *= f64::from(!is_slice_full);
        self.since_fit *= f64::from(!is_fit_due);
    }

    /// The posterior mean over the hypotheses, each at its likeliest sending rate.
    fn fit(&self, plan: &Plan, node: u32, slices: &[Slice; SLICES]) -> Option<FaintLink> {
        let total = |of: fn(&Slice) -> f64| slices.iter().map(of).sum::<f64>();
        let detections = total(|slice| slice.detections);
        if detections < MIN_DETECTIONS {
            return None;
        }
        let counts: Histogram =
            std::array::from_fn(|bin| slices.iter().map(|slice| f64::from(slice.cells[bin])).sum());
        let (mut best, mut weights, mut log_energy, mut rate) = (f64::NEG_INFINITY, 0.0, 0.0, 0.0);
        for hypothesis in &self.hypotheses {
            let (own_rate, log_likelihood) = likeliest_rate(&counts, &self.noise, &hypothesis.bins);
            let earlier = best;
            best = earlier.max(log_likelihood);
            let (kept, weight) = ((earlier - best).exp(), (log_likelihood - best).exp());
            weights = kept * weights + weight;
            log_energy = kept * log_energy + weight * hypothesis.energy.ln();
            rate = kept * rate + weight * own_rate;
        }
        let (energy, rate) = ((log_energy / weights).exp(), rate / weights);
        let cells: f64 = counts.iter().sum();
        let snr = energy * cells / total(|slice| slice.shares) / plan.repeats as f64;
        (rate * cells >= MIN_BURSTS && energy < plan.thresholds.marginal).then(|| FaintLink {
            node,
            snr_db: 10.0 * snr.log10(),
            delivery_ratio: (detections / (rate * total(|slice| slice.slots))).min(1.0),
        })
    }
}

impl Meter {
    const CLOSED: Self = Self {
        slices: [Slice::EMPTY; SLICES],
        is_open: false,
        is_tracked: false,
        estimate: None,
    };
}

/// The share of the cells that hold a `burst`, and the log-likelihood of the `counts` at that share.
fn likeliest_rate(counts: &Histogram, noise: &Histogram, burst: &Histogram) -> (f64, f64) {
    let sum = |term: &dyn Fn(f64, f64) -> f64| -> f64 {
        let bins = counts.iter().zip(noise).zip(burst);
        bins.filter(|((count, _), _)| **count > 0.0)
            .map(|((count, noise), burst)| count * term(*noise, burst - noise))
            .sum()
    };
    // The likelihood is concave in the share, so its slope has one root.
    let (mut low, mut high) = (1e-4_f64, 1.0_f64);
    while high > 1.005 * low {
        let rate = (low * high).sqrt();
        match sum(&|noise, more| more / (noise + rate * more)) > 0.0 {
            true => low = rate,
            false => high = rate,
        }
    }
    (low, sum(&|noise, more| (noise + low * more).ln()))
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::{Exp1, StandardNormal};

    use super::*;
    use crate::{DetectorSettings, Input, Profile};

    /// Each cell's energy is simulated directly, as the summed power of four noisy correlations.
    #[test]
    fn the_level_and_the_bursts_sent_come_back_from_cells_drawn_period_by_period() {
        const THRESHOLD: f64 = 14.0;
        let plan = Plan::new(
            &Profile::default(),
            &Input::new(1e6),
            &DetectorSettings::default(),
        );
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        for (snr_db, p_transmit, fades) in [(4.0, 0.4, false), (7.0, 0.03, false), (8.0, 0.4, true)]
        {
            let (mut meters, mut links) = (LinkMeters::new(&plan), Vec::new());
            let (mut sent, mut detected) = (0.0, 0.0);
            for _ in 0..3750 {
                let is_sent = rng.random_bool(p_transmit);
                let fade = if fades { rng.sample(Exp1) } else { 1.0 };
                let amplitude = (f64::from(is_sent) * fade * 10f64.powf(snr_db / 10.0)).sqrt();
                let mut noise = || rng.sample::<f64, _>(StandardNormal) * 0.5f64.sqrt();
                let energy: f64 = (0..4)
                    .map(|_| (amplitude + noise()).powi(2) + noise().powi(2))
                    .sum();
                meters.add_cell(0, Some(energy), 1.0);
                if is_sent && energy > THRESHOLD {
                    meters.add_detection(0);
                    detected += 1.0;
                }
                sent += f64::from(is_sent);
                links.clear();
                meters.end_block(&plan, 1.0, &mut links);
            }
            let [link] = links[..] else {
                panic!("{links:?}")
            };
            assert!((link.snr_db - snr_db).abs() < 0.6, "{link:?}");
            assert!(
                (link.delivery_ratio - detected / sent).abs() < 0.06,
                "{link:?}"
            );
        }
    }
}
