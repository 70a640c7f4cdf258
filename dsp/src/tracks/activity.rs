//! Whether a node exists, and how often it sends: a hidden Markov model over slots.

/// The sending rates that are told apart, about evenly spaced in log odds.
const RATES: [f64; 8] = [0.01, 0.03, 0.08, 0.18, 0.35, 0.55, 0.75, 0.95];
/// The chances in a slot that a node leaves, and that it takes up another rate. Empirical.
const LEAVING: f64 = 2e-4;
const CHANGING: f64 = 2e-3;
/// A new node may only be passing by. Dwell times have a Pareto tail of this index, so the chance of leaving
/// falls as one over the slots so far. Empirical.
const STAY_INDEX: f64 = 0.1;

/// A weight for each of the sending rates.
pub(super) type RateWeights = [f64; RATES.len()];

pub(super) const ANY_RATE: RateWeights = [1.0 / RATES.len() as f64; RATES.len()];

#[derive(Clone, Copy, Debug)]
pub(super) struct Activity {
    /// The probability that it does not exist, and that it does with each rate. They sum to one.
    absent: f64,
    present: RateWeights,
    /// The slots passed since it was confirmed.
    stay_slots: f64,
}

impl Activity {
    /// A node that exists with these `odds`. `rates` sum to one.
    pub fn new(odds: f64, rates: &RateWeights) -> Self {
        Self {
            absent: 1.0 / (1.0 + odds),
            present: rates.map(|share| share * odds / (1.0 + odds)),
            stay_slots: 0.0,
        }
    }

    pub fn existence(&self) -> f64 {
        self.present.iter().sum()
    }

    pub fn odds(&self) -> f64 {
        self.existence() / self.absent
    }

    pub fn rates(&self) -> &RateWeights {
        &self.present
    }

    /// Advances one slot, assuming a miss. A burst would have been found with probability `detection`.
    /// [`Self::add_burst`] corrects the update if one was found.
    pub fn pass_slot(&mut self, detection: f64, is_confirmed: bool) {
        let mut leaving = LEAVING;
        if is_confirmed {
            self.stay_slots += 1.0;
            leaving = leaving.max(STAY_INDEX / self.stay_slots);
        }
        let existence = self.existence();
        self.absent += leaving * existence;
        for (weight, rate) in self.present.iter_mut().zip(RATES) {
            let moved = *weight * (1.0 - CHANGING) + CHANGING * existence / RATES.len() as f64;
            *weight = moved * (1.0 - leaving) * (1.0 - rate * detection);
        }
        self.normalize();
    }

    /// The prior odds of a burst in the slot just passed.
    pub fn burst_odds(&self, detection: f64) -> f64 {
        let each = RATES.iter().zip(&self.present);
        each.map(|(rate, weight)| weight * rate / (1.0 - rate * detection))
            .sum()
    }

    /// Takes in a burst that is `likelihood` times as likely from this node as from anything else.
    pub fn add_burst(&mut self, likelihood: f64, detection: f64) {
        for (weight, rate) in self.present.iter_mut().zip(RATES) {
            *weight *= 1.0 + likelihood * rate / (1.0 - rate * detection);
        }
        self.normalize();
    }

    /// Takes in evidence on its existence alone, as a likelihood ratio.
    pub fn weigh(&mut self, likelihood: f64) {
        self.absent = self.absent.max(LEAVING) / likelihood;
        self.normalize();
    }

    fn normalize(&mut self) {
        let scale = (self.absent + self.existence()).recip();
        self.absent *= scale;
        self.present.iter_mut().for_each(|weight| *weight *= scale);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unobserved_stays_have_a_pareto_tail() {
        let mut activity = Activity::new(1e9, &ANY_RATE);
        let mut existence_after = |slots| {
            (0..slots).for_each(|_| activity.pass_slot(0.0, true));
            activity.existence()
        };
        let (at_40, at_400) = (existence_after(40), existence_after(360));
        assert!((at_400 / at_40 - 10f64.powf(-STAY_INDEX)).abs() < 2e-3);
    }
}
