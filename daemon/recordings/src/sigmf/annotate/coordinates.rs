//! Maps the stream, which has gaps, to the metadata's sample indices and frequencies.

use crate::layout::Axes;

pub struct Coordinates {
    axes: Axes,
    /// In the order of the stream.
    gaps: Vec<Gap>,
}

struct Gap {
    /// In the file.
    position: u64,
    /// In the stream.
    start: u64,
    end: u64,
}

impl Coordinates {
    /// `gaps` has the position in the file, and the length, of each run of samples that the file lacks.
    pub fn new(axes: Axes, gaps: &[(u64, u64)]) -> Self {
        let mut lost_before = 0_u64;
        let gaps = gaps.iter().map(|&(position, lost)| {
            let start = position.saturating_add(lost_before);
            lost_before = lost_before.saturating_add(lost);
            let end = start.saturating_add(lost);
            Gap {
                position,
                start,
                end,
            }
        });
        Self {
            axes,
            gaps: gaps.collect(),
        }
    }

    /// An index that lies in a gap gives the first sample after it.
    pub fn sample_at(&self, stream_index: u64) -> u64 {
        let begun = self.gaps.partition_point(|gap| gap.start <= stream_index);
        let position = match self.gaps[..begun].last() {
            Some(gap) => gap.position + stream_index.saturating_sub(gap.end),
            None => stream_index,
        };
        position.saturating_add(self.axes.first_sample)
    }

    /// Where no frequency is given, SigMF counts from the centre of the samples.
    pub fn tuned_hz_at(&self, sample: u64) -> f64 {
        let tunings = &self.axes.tunings;
        let begun = tunings.partition_point(|&(start, _)| start <= sample);
        let tuning = tunings.get(begun.saturating_sub(1));
        tuning.map_or(0.0, |&(_, frequency_hz)| frequency_hz)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gaps_take_no_room_in_the_file_and_each_capture_has_its_own_centre() {
        let axes = Axes {
            first_sample: 10,
            tunings: vec![(10, 1e6), (13, 2e6)],
        };
        let coordinates = Coordinates::new(axes, &[(0, 2), (3, 1), (3, 1), (4, 1)]);
        let samples: Vec<u64> = (0..11).map(|index| coordinates.sample_at(index)).collect();
        assert_eq!(samples, [10, 10, 10, 11, 12, 13, 13, 13, 14, 14, 15]);
        assert_eq!(
            [12, 13].map(|sample| coordinates.tuned_hz_at(sample)),
            [1e6, 2e6]
        );
    }
}
