//! Channel occupancy by other signals, and the SNR that it costs.

use std::ops::Range;

use super::Residual;
use super::cells::OCCUPIED;
use super::map::Weighting;
use crate::plan::Plan;
use crate::plan::spectrum::{SEGMENT, segments_of};

const BANDS: usize = 16;

/// The use of the channel by signals other than beacons, and by beacons that could not be cancelled.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Occupancy {
    /// The share of the channel's time-frequency cells that are 4 dB or more over the noise floor. Frequencies
    /// are weighted by a beacon's spectrum.
    pub share: f64,
    /// The SNR that this costs a burst, from the mean share of its SNR that is left.
    pub loss_db: f64,
    /// The width that `by_frequency` covers, centred on the channel.
    pub span_hz: f64,
    /// The share of the time that each of 16 equal bands is occupied, from the lowest frequency up.
    pub by_frequency: [f32; BANDS],
}

impl Occupancy {
    /// The occupancy if every cell has at least `rise` times the receiver's own noise.
    pub(crate) fn raised(mut self, rise: f64) -> Self {
        self.loss_db += 10.0 * rise.log10();
        if rise > f64::from(OCCUPIED) {
            (self.share, self.by_frequency) = (1.0, [1.0; BANDS]);
        }
        self
    }
}

impl Residual {
    /// The occupancy over a range of samples. Dropouts are not counted.
    pub fn occupancy(&self, plan: &Plan, samples: Range<usize>) -> Occupancy {
        let (mut by_frequency, mut share, mut left, mut total) = ([0.0; BANDS], 0.0, 0.0, 0.0);
        for segment in segments_of(&samples) {
            let [start, end] = [segment, segment + 1]
                .map(|segment| (segment * SEGMENT).clamp(samples.start, samples.end) as f64);
            let received = self.received(start..end) * (end - start);
            total += received;
            left += f64::from(self.share(start..end).mean) * (end - start);
            let weights = self.map.weights(plan, segment);
            let occupied = |weights: &[f32]| {
                weights
                    .iter()
                    .filter(|&&weight| weight < OCCUPIED.recip())
                    .count() as f64
            };
            let Weighting::Cells { stft, .. } = self.map.segments[segment] else {
                let part = received * occupied(weights) / weights.len().max(1) as f64;
                share += part;
                by_frequency.iter_mut().for_each(|sum| *sum += part);
                continue;
            };
            let stft = &plan.stfts[stft];
            let width = stft.size() / BANDS;
            let bands = weights
                .chunks_exact(width)
                .zip(stft.spectrum.beacon.chunks_exact(width).cycle());
            for (band, (weights, beacon)) in bands.enumerate() {
                let part = received * (occupied(weights) * BANDS as f64) / stft.cells() as f64;
                // The FFT puts the positive frequencies first.
                by_frequency[(band + BANDS / 2) % BANDS] += part;
                share += part * f64::from(beacon.iter().sum::<f32>());
            }
        }
        let total = total.max(f64::MIN_POSITIVE);
        Occupancy {
            share: (share / total).min(1.0),
            loss_db: (10.0 * (total / left).log10()).max(0.0),
            span_hz: plan.rate,
            by_frequency: by_frequency.map(|sum| (sum / total) as f32),
        }
    }

    /// The factor by which a burst's SNR over `span` falls short of its SNR against the noise floor.
    pub fn loss(&self, span: Range<f64>) -> f64 {
        let (share, centre) = (self.share(span.clone()), (span.start + span.end) / 2.0);
        let noise = self.levels.power(centre..centre) * f64::from(share.typical());
        (noise / self.levels.noise_floor).max(1.0) / f64::from(share.mean)
    }
}
