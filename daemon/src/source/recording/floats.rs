//! Makes floating-point samples fit for the receiver, whatever their scale or damage.

use std::ops::RangeInclusive;

use num_complex::Complex32;

use crate::source::Chunk;

/// A recording whose typical value is in here keeps its scale, and so its levels in dBFS.
const ORDINARY: RangeInclusive<f32> = 1e-6..=10.0;
/// Any other is brought to about this.
const TARGET: f32 = 0.01;
/// A typical value above this, once scaled, shows that the scale was taken from near silence.
const TOO_LOUD: f32 = 1e5;
/// A value above this, once scaled, is damage: the receiver's products of it would overflow.
const ABSURD: f32 = 1e8;
/// After this many reports of damage there is one for each second of the recording at most.
const PROMPT_REPORTS: u32 = 10;

#[derive(Default)]
pub struct Conditioner {
    /// A power of two, so that it rounds nothing. Unknown while there has been only silence.
    gain: Option<f32>,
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
        let is_calm = (self.gain).map_or(peak == 0.0, |gain| peak * gain <= TOO_LOUD);
        if !is_calm {
            self.choose_gain(values);
        }
        if let Some(gain) = self.gain.filter(|&gain| gain != 1.0) {
            values.iter_mut().for_each(|value| *value *= gain);
        }
        match is_calm {
            true => Chunk::Samples,
            false => self.mend(samples, time_s),
        }
    }

    /// How many samples have been zeroed.
    pub fn damaged(&self) -> u64 {
        self.damaged
    }

    fn choose_gain(&mut self, values: &[f32]) {
        let usable = values.iter().filter(|value| value.is_normal());
        let mut sizes: Vec<f32> = usable.map(|value| value.abs()).collect();
        let middle = sizes.len() / 2;
        // A few wild values in silence must not set the scale for all that follows.
        if sizes.len() <= values.len() / 64 {
            return;
        }
        let typical = *sizes.select_nth_unstable_by(middle, f32::total_cmp).1;
        if self.gain.is_none_or(|gain| typical * gain > TOO_LOUD) {
            self.gain = Some(match ORDINARY.contains(&typical) {
                true => 1.0,
                false => (TARGET.log2() - typical.log2()).round().exp2(),
            });
        }
    }

    fn mend(&mut self, samples: &mut [Complex32], time_s: f64) -> Chunk {
        let mut first = None;
        for (index, sample) in samples.iter_mut().enumerate() {
            if !(sample.re.abs() <= ABSURD && sample.im.abs() <= ABSURD) {
                *sample = Complex32::ZERO;
                first.get_or_insert(index);
                self.damaged += 1;
            }
        }
        let is_due = self.reports < PROMPT_REPORTS || time_s >= self.last_report_s + 1.0;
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
