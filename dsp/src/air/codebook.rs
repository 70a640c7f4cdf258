//! The codebook: the chips of every code that a receiver listens for, whatever their origin.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::codes::Family;
use super::profile::{CodeFamily, Profile, ProfileError, require, require_id};
use super::shape::ChipShape;

/// A *code* is a signature's index, from 0. In a family, signatures that no id uses have codes too.
#[derive(Clone, Debug)]
pub(crate) struct Codebook {
    source: Source,
    shape: ChipShape,
    /// Chips in a period.
    pub length: usize,
}

#[derive(Clone, Debug)]
enum Source {
    Family(Family),
    /// Row by row, each at a mean power of one.
    Custom {
        chips: Vec<Complex32>,
        binary: bool,
    },
}

impl Codebook {
    /// The codebook of a validated profile.
    pub fn new(profile: &Profile) -> Self {
        let source = match (profile.code, &profile.signatures) {
            (CodeFamily::Custom, Some(signatures)) => Source::Custom {
                chips: signatures.rows().flat_map(unit_power).collect(),
                binary: signatures.are_binary(),
            },
            _ => Source::Family(Family::new(profile)),
        };
        Self {
            source,
            shape: profile.chip_shape(),
            length: profile.period_chips() as usize,
        }
    }

    pub fn family(&self) -> Option<&Family> {
        match &self.source {
            Source::Family(family) => Some(family),
            Source::Custom { .. } => None,
        }
    }

    /// The number of codes.
    pub fn size(&self) -> usize {
        match &self.source {
            Source::Family(family) => family.size,
            Source::Custom { chips, .. } => chips.len() / self.length,
        }
    }

    /// Whether every chip is +1 or -1.
    pub fn is_binary(&self) -> bool {
        !matches!(self.source, Source::Custom { binary: false, .. })
    }

    pub fn code_of(&self, node: u32) -> usize {
        self.family()
            .map_or(node as usize - 1, |family| family.code_of(node))
    }

    /// Writes the real parts of a period's chips, or the `imaginary` ones.
    pub fn write_part(&self, code: usize, imaginary: bool, out: &mut [f32]) {
        match &self.source {
            Source::Family(_) if imaginary => out.fill(0.0),
            Source::Family(family) => family.write_chips(code, out),
            Source::Custom { chips, .. } => {
                for (out, chip) in out.iter_mut().zip(&chips[code * self.length..]) {
                    *out = if imaginary { chip.im } else { chip.re };
                }
            }
        }
    }

    pub fn chips(&self, code: usize) -> Vec<Complex32> {
        let [re, im] = [false, true].map(|imaginary| {
            let mut part = vec![0.0; self.length];
            self.write_part(code, imaginary, &mut part);
            part
        });
        re.into_iter()
            .zip(im)
            .map(|(re, im)| Complex32::new(re, im))
            .collect()
    }

    /// The real part of one chip.
    pub fn chip(&self, code: usize, chip: usize) -> f32 {
        match &self.source {
            Source::Family(family) => {
                let shifted = family.shifted[(chip + self.length - code) % self.length];
                if family.fixed[chip] ^ shifted {
                    -1.0
                } else {
                    1.0
                }
            }
            Source::Custom { chips, .. } => chips[code * self.length + chip].re,
        }
    }

    /// The first air bit of a period that follows an identical period.
    pub fn first_air_bit(&self, code: usize) -> f32 {
        air_bit(
            self.chip(code, 0),
            self.chip(code, self.length - 1),
            self.family().is_none(),
        )
    }

    /// Writes the air bits of a period that follows an identical period.
    pub fn write_air_bits(&self, code: usize, out: &mut [f32]) {
        self.write_part(code, false, out);
        let (mut before, is_custom) = (out[out.len() - 1], self.family().is_none());
        for chip in out {
            (before, *chip) = (*chip, air_bit(*chip, before, is_custom));
        }
    }

    /// The chip filter's output for each chip of `periods` consecutive periods. With GFSK that is the phase at
    /// the filter's peak, as in Laurent's decomposition.
    pub fn symbols(&self, code: usize, periods: usize) -> Vec<Complex32> {
        let Some(turns) = self.shape.turns_per_chip() else {
            return self.chips(code).repeat(periods);
        };
        let mut bits = vec![0.0; self.length];
        self.write_air_bits(code, &mut bits);
        let sums = bits.repeat(periods).into_iter().scan(0.0, |sum, bit| {
            *sum += f64::from(bit);
            Some(*sum - f64::from(bit) * (1.0 - self.shape.peak_chips()))
        });
        sums.map(|sum| Complex32::cis((TAU * (sum * turns).fract()) as f32))
            .collect()
    }
}

/// GFSK's air bit for a chip, +1 for the higher frequency. A family's chips are differentially encoded, which
/// preserves the family's correlation properties.
pub(super) fn air_bit(chip: f32, before: f32, is_custom: bool) -> f32 {
    if is_custom { -chip } else { -chip * before }
}

fn unit_power(row: &[Complex32]) -> impl Iterator<Item = Complex32> {
    let energy: f64 = row
        .iter()
        .map(|chip| f64::from(chip.re).powi(2) + f64::from(chip.im).powi(2))
        .sum();
    let scale = (row.len() as f64 / energy).sqrt();
    row.iter().map(move |chip| {
        Complex32::new(
            (f64::from(chip.re) * scale) as f32,
            (f64::from(chip.im) * scale) as f32,
        )
    })
}

/// One period of a node's signature, as chips of +1 and -1, or as a custom signature's real chips.
///
/// `node` may lie beyond the codebook, up to [`Profile::largest_id`].
///
/// ```
/// use rollcall_dsp::{Profile, signature};
///
/// let profile = Profile::default();
/// let (ours, theirs) = (signature(&profile, 1)?, signature(&profile, 2)?);
/// let correlation: f32 = ours.iter().zip(&theirs).map(|(a, b)| a * b).sum();
/// assert_eq!(ours.len(), 127);
/// assert!(correlation.abs() <= 17.0);
/// # Ok::<(), rollcall_dsp::ProfileError>(())
/// ```
pub fn signature(profile: &Profile, node: u32) -> Result<Vec<f32>, ProfileError> {
    let chips = complex_signature(profile, node)?;
    require(chips.iter().all(|chip| chip.im == 0.0), "id", node, || {
        "its chips are complex, so use complex_signature".into()
    })?;
    Ok(chips.iter().map(|chip| chip.re).collect())
}

/// Like [`signature`], for any chips. Their mean power is one.
pub fn complex_signature(profile: &Profile, node: u32) -> Result<Vec<Complex32>, ProfileError> {
    profile.validate()?;
    require_id(node, profile.largest_id())?;
    let codebook = Codebook::new(profile);
    Ok(codebook.chips(codebook.code_of(node)))
}
