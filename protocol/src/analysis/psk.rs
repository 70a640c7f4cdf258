//! How long a slot must be at a given threshold, if its bits are sent by phase-shift keying.

use std::f64::consts::{PI, SQRT_2};

use super::{OutOfRange, within};

/// M-PSK at a target bit error rate, with at most one symbol a second for each hertz.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Psk {
    bits_per_symbol: f64,
    /// The symbol energy, over the noise density, that meets the target.
    symbol_snr: f64,
}

impl Psk {
    /// `order` is M, a power of two from 2 to 1024. `bit_error_rate` is 1e-15 to 0.05.
    ///
    /// The rates are the paper's. For QPSK that is half of what the target allows.
    pub fn new(order: u32, bit_error_rate: f64) -> Result<Self, OutOfRange> {
        if !(order.is_power_of_two() && (2..=1024).contains(&order)) {
            return Err(OutOfRange {
                parameter: "order",
                value: order.to_string(),
                allowed: "a power of two from 2 to 1024".into(),
            });
        }
        let target = within("bit_error_rate", bit_error_rate, 1e-15..=0.05)?;
        let bits_per_symbol = f64::from(order.ilog2());
        let symbol_snr = match order {
            2 => inverse_q(target).powi(2) / 2.0,
            4 => inverse_q(target).powi(2) * 2.0,
            _ => {
                let margin = (PI / f64::from(order)).sin();
                (inverse_q(target * bits_per_symbol / 2.0) / margin).powi(2) / 2.0
            }
        };
        Ok(Self {
            bits_per_symbol,
            symbol_snr,
        })
    }

    /// Symbols a second for each hertz, at an SINR of `sinr_threshold`.
    pub fn symbol_rate(&self, sinr_threshold: f64) -> f64 {
        (sinr_threshold / self.symbol_snr).min(1.0)
    }

    /// The length of a slot that carries `bits`.
    pub fn slot_s(&self, sinr_threshold: f64, bits: f64, bandwidth_hz: f64) -> f64 {
        bits / (self.symbol_rate(sinr_threshold) * bandwidth_hz * self.bits_per_symbol)
    }

    /// `receptions_per_slot` as receptions a second, in slots of [`Self::slot_s`].
    pub fn receptions_per_second(
        &self,
        receptions_per_slot: f64,
        sinr_threshold: f64,
        bits: f64,
        bandwidth_hz: f64,
    ) -> f64 {
        receptions_per_slot / self.slot_s(sinr_threshold, bits, bandwidth_hz)
    }
}

/// What a standard normal variable exceeds with the chance `tail`, which is below a half.
fn inverse_q(tail: f64) -> f64 {
    let (mut low, mut high) = (0.0, 10.0);
    for _ in 0..f64::MANTISSA_DIGITS {
        let middle = f64::midpoint(low, high);
        match libm::erfc(middle / SQRT_2) / 2.0 > tail {
            true => low = middle,
            false => high = middle,
        }
    }
    high
}
