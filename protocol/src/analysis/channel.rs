//! Where neighbors lie, and how much power arrives from them.

use std::f64::consts::PI;

use super::numeric::{ln_factorial, ln_power, rings};
use super::{OutOfRange, checked_exponent, within};

/// The mean number of nodes within `range`, at `density` nodes to the square of its unit.
pub fn mean_neighbors(density: f64, range: f64) -> f64 {
    density * PI * range * range
}

/// The chance that a Poisson deployment with `mean` neighbors gives exactly `neighbors`.
pub fn neighbor_count_probability(mean: f64, neighbors: u32) -> f64 {
    (ln_power(mean, neighbors) - mean - ln_factorial(neighbors)).exp()
}

/// The chance that a neighbor lies within `distance`, a share of the range.
pub fn distance_cdf(distance: f64) -> f64 {
    distance.clamp(0.0, 1.0).powi(2)
}

/// Path loss, fading and noise. It starts with neither of the last two.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    exponent: f64,
    /// What is added to a distance before the power law, as a share of the range.
    offset: f64,
    pub(super) fades: bool,
    pub(super) noise: f64,
}

impl Channel {
    /// Power falls as r^-`path_loss_exponent`, as in the paper's examples. The exponent is 1 to 10.
    pub fn simple(path_loss_exponent: f64) -> Result<Self, OutOfRange> {
        Ok(Self {
            exponent: checked_exponent(path_loss_exponent)?,
            offset: 0.0,
            fades: false,
            noise: 0.0,
        })
    }

    /// Power falls as (1 + r)^-`path_loss_exponent` out to `range`, 0.01 to 1e7, as in the paper's
    /// system model.
    pub fn bounded(path_loss_exponent: f64, range: f64) -> Result<Self, OutOfRange> {
        Ok(Self {
            offset: 1.0 / within("range", range, 0.01..=1e7)?,
            ..Self::simple(path_loss_exponent)?
        })
    }

    /// Adds Rayleigh fading, drawn afresh for each burst.
    #[must_use]
    pub fn with_fading(self) -> Self {
        Self {
            fades: true,
            ..self
        }
    }

    /// Adds noise, `edge_snr_db` (-100 to 200) below the mean power from the edge of the range.
    pub fn with_noise(self, edge_snr_db: f64) -> Result<Self, OutOfRange> {
        let edge_snr_db = within("edge_snr_db", edge_snr_db, -100.0..=200.0)?;
        Ok(Self {
            noise: 10f64.powf(-edge_snr_db / 10.0),
            ..self
        })
    }

    /// The chance that a random neighbor's burst arrives with at most `power`.
    pub fn power_cdf(&self, power: f64) -> f64 {
        if power <= 0.0 {
            return 0.0;
        }
        let distance = self.distance_of(power);
        if !self.fades {
            return 1.0 - distance_cdf(distance);
        }
        let below = |distance| -(-power / self.mean_power(distance)).exp_m1();
        let rings = rings(1.0, distance).into_iter();
        rings.map(|ring| ring.share * below(ring.distance)).sum()
    }

    pub(super) fn mean_power(&self, distance: f64) -> f64 {
        ((distance + self.offset) / (1.0 + self.offset)).powf(-self.exponent)
    }

    /// How far out in the disc the mean power is still `power`.
    pub(super) fn distance_of(&self, power: f64) -> f64 {
        let shifted = (1.0 + self.offset) * power.powf(-1.0 / self.exponent);
        (shifted - self.offset).clamp(0.0, 1.0)
    }

    /// The integral of the mean power over the part of the disc between two distances.
    pub(super) fn power_between(&self, inner: f64, outer: f64) -> f64 {
        let scale = 1.0 + self.offset;
        let [inner, outer] = [inner, outer].map(|distance| (distance + self.offset) / scale);
        let moment = |order: f64| power_integral(inner, outer, order - self.exponent);
        2.0 * scale * (scale * moment(1.0) - self.offset * moment(0.0))
    }
}

/// The integral of x^`exponent`, without a special case near an exponent of -1.
fn power_integral(from: f64, to: f64, exponent: f64) -> f64 {
    let (raised, span) = (exponent + 1.0, (to / from).ln());
    match raised == 0.0 {
        true => span,
        false => from.powf(raised) * (raised * span).exp_m1() / raised,
    }
}
