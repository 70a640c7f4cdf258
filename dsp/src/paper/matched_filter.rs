//! The classical approach: a bank of matched filters.

use super::model::{self, CHIPS, Model, NODES, P_TRANSMIT};

/// The paper's matched-filter bank, with its Bayes threshold.
///
/// That threshold compares an amplitude with a power. In watts it is practically zero, so in a
/// silent slot half of the nodes are "heard".
#[derive(Clone, Debug)]
pub struct MatchedFilter {
    signatures: [[f64; CHIPS]; NODES],
    threshold: f64,
}

impl MatchedFilter {
    /// A bank that counts the mean power of the other nodes as noise.
    pub fn new(model: &Model) -> Self {
        let mean_interferers = (NODES - 1) as f64 * P_TRANSMIT;
        let noise_w = model.noise_w() + mean_interferers * model::mean_power_w();
        Self {
            signatures: model::signatures(),
            threshold: noise_w * (1.0 - P_TRANSMIT) / P_TRANSMIT,
        }
    }

    /// Whether each of nodes 1 to 8 sent in this slot.
    pub fn detect(&self, samples: &[f64; CHIPS]) -> [bool; NODES] {
        model::correlate(&self.signatures, samples).map(|output| output > self.threshold)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_node_is_heard_from_the_printed_threshold_up() {
        let printed = 5.0119e-19 + 3.5 * 3.3333e-7 * 3.9811e-6;
        let bank = MatchedFilter::new(&Model::default());
        let heard = |output: f64| bank.detect(&model::signatures()[2].map(|s| s * output / 15.0));
        assert_eq!(heard(0.999 * printed), [false; NODES]);
        assert_eq!(heard(1.001 * printed), std::array::from_fn(|k| k == 2));
    }
}
