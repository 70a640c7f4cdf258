//! The transforms that measure noise by frequency, each with the beacon's power spectrum over its bins.

use num_complex::Complex32;

use crate::air::shape::ChipShape;
use crate::math::fourier::Fourier;
use crate::math::kernels::Kernels;
use crate::math::polyphase::kaiser;

/// The samples of a *segment*. The noise map chooses a resolution for each.
pub(crate) const SEGMENT: usize = 512;
/// Short transforms suit impulses and fast chirps, and long ones suit tones.
const STFT_SIZES: [usize; 4] = [16, 64, 256, 2 * SEGMENT];
/// One of over this many periods would resolve a beacon into lines, and take those for tones.
const MAX_PERIODS: f64 = 4.2;
/// Of the Kaiser-Bessel-derived (KBD) window. Its sidelobes are 60 dB down within four bins, so a strong
/// signal stays narrow.
const WINDOW_BETA: f64 = 9.0;
/// A bin is a line if it has this many times the share that it would of a spectrum one chip rate wide. Derived:
/// GFSK at an index of 0.3 has 3.3 at its centre.
const LINE_OVER_FLAT: f32 = 5.0;
/// The most cells that a segment has.
pub(crate) const MAX_CELLS: usize = 4 * SEGMENT;

/// The segments that some samples touch.
pub(crate) fn segments_of(samples: &std::ops::Range<usize>) -> std::ops::Range<usize> {
    samples.start / SEGMENT..samples.end.div_ceil(SEGMENT)
}

/// A transform, and the mean power spectrum of a beacon of random chips as it sees that.
#[derive(Debug)]
pub(crate) struct Spectrum {
    pub fourier: Fourier,
    /// By bin. They sum to one.
    pub beacon: Vec<f32>,
}

impl Spectrum {
    /// For one period, with no window.
    pub fn of_period(shape: ChipShape, chip: f64, period: f64) -> Self {
        let length = period.ceil();
        Self::new(shape, chip, length as usize, |lag| {
            1.0 - lag as f64 / length
        })
    }

    /// By bin, zero on and beside the lines that every code has, and one elsewhere. Empty if there are none.
    ///
    /// FSK at an index near one puts half its power there, and that half says nothing of who sent it.
    pub fn notches(&self, period_chips: usize) -> Vec<f32> {
        let size = self.beacon.len();
        let is_line = |bin: usize| self.beacon[bin % size] * period_chips as f32 > LINE_OVER_FLAT;
        let weight =
            |bin: usize| f32::from(u8::from(!(bin + size - 1..=bin + size + 1).any(is_line)));
        match (0..size).any(is_line) {
            true => (0..size).map(weight).collect(),
            false => Vec::new(),
        }
    }

    /// For stretches of `length` samples, at `chip` samples a chip. `overlap` is their window's autocorrelation.
    fn new(shape: ChipShape, chip: f64, length: usize, overlap: impl Fn(usize) -> f64) -> Self {
        let fourier = Fourier::of_at_least(length);
        let size = fourier.size();
        let mut bins = vec![Complex32::ZERO; size];
        bins[0] = Complex32::ONE;
        for lag in 1..length {
            let correlation = (overlap(lag) * shape.autocorrelation(lag as f64 / chip)) as f32;
            bins[lag] += correlation;
            bins[size - lag] += correlation;
        }
        fourier.forward(&mut bins, &mut Vec::new());
        let shares = bins.iter().map(|bin| bin.re.max(0.0) / size as f32);
        Self {
            beacon: shares.collect(),
            fourier,
        }
    }
}

/// The short-time Fourier transform (STFT) of one segment. Its frames overlap by half, and are centred on
/// the segment's first sample, on the one after its last, and evenly between.
#[derive(Debug)]
pub(crate) struct Stft {
    pub spectrum: Spectrum,
    /// Each value twice over. The squares of two that overlap sum to `2 / size`, so a cell has the power of
    /// a sample of white noise.
    window: Vec<[f32; 2]>,
}

impl Stft {
    /// Those that suit a profile, shortest first. There are always two or more.
    pub fn all(shape: ChipShape, chip: f64, period: f64) -> Vec<Self> {
        let longest = (MAX_PERIODS * period).max(STFT_SIZES[1] as f64);
        let sizes = STFT_SIZES.iter().filter(|&&size| size as f64 <= longest);
        sizes.map(|&size| Self::new(shape, chip, size)).collect()
    }

    fn new(shape: ChipShape, chip: f64, size: usize) -> Self {
        let hop = size / 2;
        let slope = |n: usize| kaiser(WINDOW_BETA, 2.0 * n as f64 / hop as f64 - 1.0);
        let total = (0..=hop).map(slope).sum::<f64>() * hop as f64;
        let rising = (0..hop).scan(0.0, |sum, n| {
            *sum += slope(n);
            Some([(*sum / total).sqrt() as f32; 2])
        });
        let mut window: Vec<[f32; 2]> = rising.collect();
        window.extend_from_within(..);
        window[hop..].reverse();
        let mut overlaps: Vec<Complex32> = window.iter().map(|[value, _]| value.into()).collect();
        let (padded, scratch) = (Fourier::of_at_least(2 * size), &mut Vec::new());
        overlaps.resize(2 * size, Complex32::ZERO);
        padded.forward(&mut overlaps, scratch);
        overlaps
            .iter_mut()
            .for_each(|bin| *bin = bin.norm_sqr().into());
        padded.inverse(&mut overlaps, scratch);
        let overlap = |lag: usize| f64::from(overlaps[lag].re / overlaps[0].re);
        Self {
            spectrum: Spectrum::new(shape, chip, size, overlap),
            window,
        }
    }

    pub fn size(&self) -> usize {
        self.window.len()
    }

    /// Samples from one frame to the next, and either side of the segment that its frames reach.
    pub fn hop(&self) -> usize {
        self.size() / 2
    }

    pub fn cells(&self) -> usize {
        2 * SEGMENT + self.size()
    }

    /// `samples` are the segment and a hop either side. `cells` get the frames in turn.
    pub fn analyze(
        &self,
        kernels: Kernels,
        samples: &[Complex32],
        cells: &mut Vec<Complex32>,
        scratch: &mut Vec<Complex32>,
    ) {
        cells.resize(self.cells(), Complex32::ZERO);
        kernels.split_frames(cells, samples, &self.window);
        self.spectrum.fourier.forward(cells, scratch);
    }

    /// The segment that has these `cells`, as far as one does. They are used up.
    pub fn synthesize(
        &self,
        kernels: Kernels,
        cells: &mut [Complex32],
        segment: &mut [Complex32],
        scratch: &mut Vec<Complex32>,
    ) {
        self.spectrum.fourier.inverse(cells, scratch);
        kernels.overlap_add(segment, cells, &self.window, 0.5);
    }
}
