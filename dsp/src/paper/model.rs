//! The paper's numerical example. Powers are in watts, and samples in their square root.

use std::array;
use std::ops::RangeInclusive;

use crate::air::codebook::Codebook;
use crate::air::profile::{CodeFamily, Profile, Pulse, Timing};

/// The nodes around the listener.
pub const NODES: usize = 8;
/// The chips of a signature, which are also the samples of a slot.
pub const CHIPS: usize = 15;
/// The chance that a node sends in a slot.
pub const P_TRANSMIT: f64 = 0.5;
/// R: nodes lie uniformly in a disc of this radius.
pub const REGION_RADIUS_M: f64 = 1000.0;

const TRANSMIT_POWER_DBM: f64 = -24.0;
const NOISE_DENSITY_DBM_PER_HZ: f64 = -173.0;
const BANDWIDTH_HZ: f64 = 100.0;

/// With the smallest R0, this bounds the grid that the amplitudes are summed on.
const EDGE_SNRS_DB: RangeInclusive<f64> = -40.0..=60.0;

fn watts(dbm: f64) -> f64 {
    1e-3 * 10f64.powf(dbm / 10.0)
}

/// The gain of a node so far away: power falls as (1 + r)^-4, and nothing fades.
pub fn amplitude(distance_m: f64) -> f64 {
    watts(TRANSMIT_POWER_DBM).sqrt() / (1.0 + distance_m).powi(2)
}

/// The received power, averaged over the region.
pub(super) fn mean_power_w() -> f64 {
    let edge = 1.0 + REGION_RADIUS_M;
    let integral = 1.0 / 6.0 - 1.0 / (2.0 * edge.powi(2)) + 1.0 / (3.0 * edge.powi(3));
    watts(TRANSMIT_POWER_DBM) * 2.0 * integral / REGION_RADIUS_M.powi(2)
}

/// The energy of a signature from the region's edge.
fn edge_energy() -> f64 {
    CHIPS as f64 * amplitude(REGION_RADIUS_M).powi(2)
}

/// The paper's air interface, for a [`Receiver`](crate::Receiver) that takes one sample a chip.
pub fn profile() -> Profile {
    Profile {
        code: CodeFamily::MSequence,
        degree: 4,
        nodes: NODES as u32,
        pulse: Pulse::Rect,
        repeats: 1,
        slot_chips: CHIPS as u32,
        timing: Timing::Shared,
        guard_chips: 0,
        max_cfo_hz: 0.0,
        ..Profile::default()
    }
}

/// The signatures of nodes 1 to 8: shifts of one m-sequence, so any two correlate to -1.
pub fn signatures() -> [[f64; CHIPS]; NODES] {
    let codebook = Codebook::new(&profile());
    array::from_fn(|index| {
        let chips = codebook.chips(codebook.code_of(index as u32 + 1));
        array::from_fn(|chip| f64::from(chips[chip].re))
    })
}

/// The outputs of the filters matched to each signature.
pub(super) fn correlate(
    signatures: &[[f64; CHIPS]; NODES],
    samples: &[f64; CHIPS],
) -> [f64; NODES] {
    signatures.map(|chips| chips.iter().zip(samples).map(|(s, y)| s * y).sum())
}

/// What may differ between runs. The default is the paper's noise, and R0 = 1 km.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Model {
    noise_w: f64,
    discovery_radius_m: f64,
}

impl Default for Model {
    fn default() -> Self {
        Self {
            noise_w: watts(NOISE_DENSITY_DBM_PER_HZ) * BANDWIDTH_HZ,
            discovery_radius_m: REGION_RADIUS_M,
        }
    }
}

/// A value that a [`Model`] cannot take.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{key} = {value:?} is impossible: use {} to {}", range.start(), range.end())]
#[non_exhaustive]
pub struct ModelError {
    key: &'static str,
    value: f64,
    range: RangeInclusive<f64>,
}

fn within(key: &'static str, value: f64, range: RangeInclusive<f64>) -> Result<f64, ModelError> {
    if range.contains(&value) {
        Ok(value)
    } else {
        Err(ModelError { key, value, range })
    }
}

impl Model {
    /// The values that R0 may take.
    pub const DISCOVERY_RADII_M: RangeInclusive<f64> = 100.0..=REGION_RADIUS_M;

    /// Sets R0, within which [`RstMap`](super::RstMap) expects its neighbors.
    pub fn with_discovery_radius_m(mut self, radius_m: f64) -> Result<Self, ModelError> {
        self.discovery_radius_m = within("discovery_radius_m", radius_m, Self::DISCOVERY_RADII_M)?;
        Ok(self)
    }

    /// Sets the noise so that [`Model::edge_snr_db`] is this: -40 to 60 dB.
    pub fn with_edge_snr_db(mut self, snr_db: f64) -> Result<Self, ModelError> {
        let snr_db = within("edge_snr_db", snr_db, EDGE_SNRS_DB)?;
        self.noise_w = edge_energy() / 10f64.powf(snr_db / 10.0);
        Ok(self)
    }

    /// N: the variance of the noise in each sample.
    pub fn noise_w(&self) -> f64 {
        self.noise_w
    }

    /// The energy of a whole signature from the region's edge, over N.
    pub fn edge_snr_db(&self) -> f64 {
        10.0 * (edge_energy() / self.noise_w).log10()
    }

    pub(super) fn discovery_radius_m(&self) -> f64 {
        self.discovery_radius_m
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_mean_power_is_the_printed_one() {
        let share = mean_power_w() / watts(TRANSMIT_POWER_DBM);
        assert!((share - 3.3333e-7).abs() < 0.5e-11, "{share}");
    }

    #[test]
    fn signatures_correlate_to_fifteen_or_minus_one() {
        let signatures = signatures();
        for (node, own) in signatures.iter().enumerate() {
            let expected = array::from_fn(|other| if other == node { 15.0 } else { -1.0 });
            assert_eq!(correlate(&signatures, own), expected);
        }
    }

    #[test]
    fn the_edge_snr_follows_from_the_link_budget() {
        // -24 dBm, less 120.02 dB of path, over -153 dBm, and 11.76 dB for 15 chips.
        assert!((Model::default().edge_snr_db() - 20.74).abs() < 0.01);
        let quieter = Model::default().with_edge_snr_db(33.0).unwrap();
        assert!((quieter.edge_snr_db() - 33.0).abs() < 1e-9);
    }

    #[test]
    fn impossible_values_are_refused_with_their_range() {
        let error = Model::default().with_discovery_radius_m(0.0).unwrap_err();
        assert!(error.to_string().ends_with("use 100 to 1000"), "{error}");
        assert!(Model::default().with_edge_snr_db(f64::NAN).is_err());
    }
}
