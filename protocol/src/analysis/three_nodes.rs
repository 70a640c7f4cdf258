//! The paper's example, in closed form.

use super::{OutOfRange, checked_exponent, checked_threshold};

/// Three nodes in range of each other, on the [simple channel](super::Channel::simple).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ThreeNodes {
    /// The expected receptions when both neighbors send.
    from_both: f64,
}

impl ThreeNodes {
    /// The arguments are those of [`Network::new`](super::Network::new) and its channel.
    pub fn new(path_loss_exponent: f64, sinr_threshold: f64) -> Result<Self, OutOfRange> {
        let exponent = 2.0 / checked_exponent(path_loss_exponent)?;
        let area_ratio = checked_threshold(sinr_threshold)?.powf(exponent);
        let from_both = match area_ratio < 1.0 {
            true => 2.0 - area_ratio,
            false => 1.0 / area_ratio,
        };
        Ok(Self { from_both })
    }

    /// The expected number of bursts that one node receives in a slot.
    pub fn receptions_per_slot(&self, p_transmit: f64) -> f64 {
        let p_listen = 1.0 - p_transmit;
        p_listen * p_transmit * (2.0 * p_listen + p_transmit * self.from_both)
    }

    /// The `p_transmit` that gives the most receptions per slot.
    pub fn best_p_transmit(&self) -> f64 {
        // Both of the paper's roots, rationalised so that a small threshold does not give 0 / 0.
        2.0 / (4.0 - self.from_both + ((self.from_both - 1.0).powi(2) + 3.0).sqrt())
    }
}
