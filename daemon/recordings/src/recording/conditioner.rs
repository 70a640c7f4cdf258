//! Makes floating-point samples fit for the receiver, whatever their scale or damage.

use std::ops::RangeInclusive;

use num_complex::Complex32;

use crate::chunk::Chunk;

/// A recording whose typical value is in here keeps its scale, and so its levels in dBFS.
const NORMAL_LEVELS: RangeInclusive<f32> = 1e-6..=10.0;
/// Any other is brought to about this.
const TARGET_LEVEL: f32 = 0.01;
/// A typical value above this, once scaled, shows that the scale was taken from near silence.
const RESCALE_LEVEL: f32 = 1e5;
/// A value above this, once scaled, is damage: the receiver's products of it would overflow.
const OVERFLOW_LEVEL: f32 = 1e8;
/// A level that this many values of one read reach is a signal and not a spike, since no burst is shorter.
const SUSTAINED_VALUES: usize = 8;
/// A value this far above every signal so far is damage too: it would mask every burst in its block.
const SPIKE_RATIO: f32 = 1e3;
/// After this many reports of damage there is one for each second of the recording at most.
const UNTHROTTLED_REPORTS: u32 = 10;

#[derive(Default)]
pub struct Conditioner {
    /// A power of two, so that scaling is exact. Unknown while there has been only silence.
    gain: Option<f32>,
    /// The highest sustained level that has been measured, before the gain.
    loudest: f32,
    damaged: u64,
    reported: u64,
    reports: u32,
    last_report_s: f64,
}

impl Conditioner {
    /// Scales `samples`, which begin at `time_s`, and zeroes those that are no usable number.
    pub fn condition(&mut self, samples: &mut [Complex32], time_s: f64) -> Chunk {
        let values: &mut [f32] = bytemuck::cast_slice_mut(samples);
        // Magnitudes are ordered as their bits are, with NaN on top, and this form vectorises.
        let peak = values.iter().map(|value| value.abs().to_bits()).max();
        let peak = f32::from_bits(peak.unwrap_or(0));
        let is_in_range = peak <= SPIKE_RATIO * self.loudest
            && (self.gain).map_or(peak == 0.0, |gain| peak * gain <= RESCALE_LEVEL);
        if !is_in_range {
            self.measure(values);
        }
        if let Some(gain) = self.gain.filter(|&gain| gain != 1.0) {
            values.iter_mut().for_each(|value| *value *= gain);
        }
        match is_in_range {
            true => Chunk::Samples,
            false => self.zero_damaged(samples, time_s),
        }
    }

    /// How many samples have been zeroed.
    pub fn damaged(&self) -> u64 {
        self.damaged
    }

    fn measure(&mut self, values: &[f32]) {
        let usable = values.iter().filter(|value| value.is_normal());
        let mut sizes: Vec<f32> = usable.map(|value| value.abs()).collect();
        let count = sizes.len();
        let mut size_at = |rank| *sizes.select_nth_unstable_by(rank, f32::total_cmp).1;
        let sustained = count
            .checked_sub(SUSTAINED_VALUES)
            .map_or(0.0, &mut size_at);
        // A few wild values in silence must not set the scale for all that follows.
        if count > values.len() / 64 {
            self.fit_gain_to(size_at(count / 2));
        }
        // Between the bursts of a signal without noise, the typical value is only round-off.
        if self.gain.is_some_and(|gain| gain > 1.0) && sustained <= OVERFLOW_LEVEL {
            self.fit_gain_to(sustained);
        }
        if self.scaled(sustained) <= OVERFLOW_LEVEL {
            self.loudest = self.loudest.max(sustained);
        }
    }

    /// Once chosen, the gain only falls.
    fn fit_gain_to(&mut self, level: f32) {
        if self.gain.is_none_or(|gain| level * gain > RESCALE_LEVEL) {
            self.gain = Some(match NORMAL_LEVELS.contains(&level) {
                true => 1.0,
                false => (TARGET_LEVEL.log2() - level.log2()).round().exp2(),
            });
        }
    }

    fn scaled(&self, level: f32) -> f32 {
        level * self.gain.unwrap_or(1.0)
    }

    fn zero_damaged(&mut self, samples: &mut [Complex32], time_s: f64) -> Chunk {
        let spike = (SPIKE_RATIO * self.scaled(self.loudest)).min(OVERFLOW_LEVEL);
        // The last few samples may be the start of a burst, so they are not tested for spikes.
        let checked = match self.loudest > 0.0 {
            true => samples.len().saturating_sub(SUSTAINED_VALUES),
            false => 0,
        };
        let mut first = None;
        for (index, sample) in samples.iter_mut().enumerate() {
            let limit = if index < checked {
                spike
            } else {
                OVERFLOW_LEVEL
            };
            if !(sample.re.abs() <= limit && sample.im.abs() <= limit) {
                *sample = Complex32::ZERO;
                first.get_or_insert(index);
                self.damaged += 1;
            }
        }
        let is_due = self.reports < UNTHROTTLED_REPORTS || time_s >= self.last_report_s + 1.0;
        let Some(first) = first.filter(|_| is_due) else {
            return Chunk::Samples;
        };
        let count = self.damaged - self.reported;
        (self.reported, self.last_report_s) = (self.damaged, time_s);
        self.reports = self.reports.saturating_add(1);
        Chunk::Damaged { first, count }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neither_a_faint_start_nor_a_wild_value_spoils_the_scale() {
        let mut conditioner = Conditioner::default();
        conditioner.condition(&mut [Complex32::from(1e-25); 9], 0.0);
        let mut samples = [0.5, 0.25, 1e30, -0.5].map(Complex32::from);
        let chunk = conditioner.condition(&mut samples, 0.0);
        assert_eq!(chunk, Chunk::Damaged { first: 2, count: 1 });
        assert_eq!(samples, [0.5, 0.25, 0.0, -0.5].map(Complex32::from));
    }

    #[test]
    fn bursts_between_round_off_are_no_damage() {
        for level in [1e-4, 0.5, 3e4] {
            let mut conditioner = Conditioner::default();
            let mut samples = [Complex32::from(level * 1e-16); 1000];
            conditioner.condition(&mut samples.clone(), 0.0);
            samples[100..115].fill(level.into());
            assert_eq!(conditioner.condition(&mut samples, 0.0), Chunk::Samples);
            assert!(NORMAL_LEVELS.contains(&samples[100].re), "{level}");
        }
    }

    #[test]
    fn a_spike_is_damage_and_a_burst_as_loud_is_not() {
        for (loud, damaged) in [(100..103, 3), (100..115, 0), (997..1000, 0)] {
            let mut conditioner = Conditioner::default();
            let mut samples = [Complex32::from(0.01); 1000];
            conditioner.condition(&mut samples, 0.0);
            samples[loud].fill(100.0.into());
            conditioner.condition(&mut samples, 0.0);
            assert_eq!(conditioner.damaged(), damaged);
        }
    }

    #[test]
    fn endless_damage_is_reported_once_a_second_and_all_counted() {
        let mut conditioner = Conditioner::default();
        let counts = (0..=137).filter_map(|step| {
            match conditioner.condition(&mut [f32::NAN.into()], f64::from(step) / 64.0) {
                Chunk::Damaged { count, .. } => Some(count),
                _ => None,
            }
        });
        assert_eq!(
            counts.collect::<Vec<_>>(),
            [&[1; 10][..], &[64, 64]].concat()
        );
    }
}
