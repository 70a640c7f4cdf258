//! Tracks the receiver's own noise floor, the reference for reported levels.
//!
//! A block's floor comes from its quietest cells. Wideband interference can fill them all, and then only its
//! duration tells it from receiver noise.

/// A block's floor has risen if it is this many times the last. Noise drifts far less.
const RISEN: f64 = 2.0;
/// A rise that lasts this long is the receiver's own, as after a change of gain. Empirical: packets are shorter.
const HOLD_S: f64 = 0.5;
/// A larger rise is also the receiver's own: the stream began with silence.
const MAX_RISE: f64 = 1e5;

#[derive(Debug, Default)]
pub(super) struct OwnFloor {
    /// In the input's units, and the stream time of the block that had it.
    density: f64,
    seen_s: f64,
}

impl OwnFloor {
    /// Takes the floor of the block at `time_s`, and returns its ratio to the receiver's own.
    pub fn rise(&mut self, density: f64, time_s: f64) -> f64 {
        let rise = density / self.density;
        if (RISEN..MAX_RISE).contains(&rise) && time_s - self.seen_s < HOLD_S {
            return rise;
        }
        *self = Self {
            density,
            seen_s: time_s,
        };
        1.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rises(floors: &[f64]) -> Vec<f64> {
        let mut own = OwnFloor::default();
        let blocks = floors.iter().enumerate();
        blocks
            .map(|(block, &floor)| own.rise(floor, 0.125 * block as f64))
            .collect()
    }

    #[test]
    fn it_holds_through_a_packet_and_follows_a_drift_or_a_lasting_change() {
        assert_eq!(rises(&[1.0, 1.5, 2.0, 0.5]), [1.0; 4]);
        assert_eq!(
            rises(&[1.0, 30.0, 40.0, 1.0, 8.0]),
            [1.0, 30.0, 40.0, 1.0, 8.0]
        );
        assert_eq!(
            rises(&[1.0, 4.0, 4.0, 4.0, 4.0, 4.0]),
            [1.0, 4.0, 4.0, 4.0, 1.0, 1.0]
        );
        assert_eq!(rises(&[1e-9, 1.0]), [1.0; 2]);
    }
}
