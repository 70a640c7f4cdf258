//! Limits our bursts to a duty cycle.

/// The size of the token bucket. With less, bursts would come at fixed intervals, and two capped nodes could
/// collide for ever.
const SAVED_BURSTS: f64 = 4.0;

/// A token bucket of bursts. It starts empty, so that restarting gains nothing.
pub struct DutyCycle {
    /// `None` for no cap.
    bursts_per_s: Option<f64>,
    allowance: f64,
    time_s: Option<f64>,
}

impl DutyCycle {
    pub fn new(share: f64, burst_s: f64) -> Self {
        Self {
            bursts_per_s: (share < 1.0).then_some(share / burst_s),
            allowance: 0.0,
            time_s: None,
        }
    }

    pub fn allows(&mut self, time_s: f64) -> bool {
        let Some(bursts_per_s) = self.bursts_per_s else {
            return true;
        };
        let elapsed_s = time_s - self.time_s.replace(time_s).unwrap_or(time_s);
        self.allowance = (self.allowance + elapsed_s * bursts_per_s).min(SAVED_BURSTS);
        self.allowance >= 1.0
    }

    pub fn spend(&mut self) {
        self.allowance -= 1.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Bursts of 1 ms sent by a node that wants every one of these slots of 5 ms.
    fn sent(duty: &mut DutyCycle, slots: std::ops::Range<u32>) -> usize {
        let send = |slot| duty.allows(f64::from(slot) * 5e-3).then(|| duty.spend());
        slots.filter_map(send).count()
    }

    #[test]
    fn the_share_is_used_but_never_exceeded_and_a_rest_saves_little() {
        let mut duty = DutyCycle::new(0.01, 1e-3);
        assert_eq!(sent(&mut duty, 0..2000), 99);
        assert_eq!(sent(&mut duty, 100_000..100_010), 4);
        assert_eq!(sent(&mut DutyCycle::new(1.0, 5e-3), 0..10), 10);
    }
}
