//! Belief masses and densities of a random set. Both are tables, indexed by a set's bit mask.

pub(super) fn binomial(n: u32, k: u32) -> f64 {
    (0..k).fold(1.0, |ways, taken| {
        ways * f64::from(n.saturating_sub(taken)) / f64::from(taken + 1)
    })
}

/// The chance that the transmitters lie within each subset of `ids` ids, given so many `neighbors`.
///
/// As printed, it is not normalised when there are more ids than neighbors.
pub(super) fn masses(ids: usize, neighbors: u32, p_transmit: f64) -> Vec<f64> {
    let mass = |set: usize| {
        (0..=neighbors)
            .map(|senders| {
                binomial(set.count_ones(), senders)
                    * p_transmit.powi(senders as i32)
                    * (1.0 - p_transmit).powi((neighbors - senders) as i32)
            })
            .sum()
    };
    (0..1 << ids).map(mass).collect()
}

/// The Möbius inversion of belief masses, taken one id at a time: the chance of exactly each set.
pub(super) fn densities(mut table: Vec<f64>) -> Vec<f64> {
    for id in (0..table.len().ilog2()).map(|bit| 1 << bit) {
        for set in (0..table.len()).filter(|set| set & id != 0) {
            table[set] -= table[set ^ id];
        }
    }
    table
}

#[cfg(test)]
mod tests {
    use super::*;

    const P: f64 = 0.3;
    const Q: f64 = 1.0 - P;

    fn assert_close(actual: &[f64], expected: &[f64]) {
        assert_eq!(actual.len(), expected.len());
        let close = |(a, b): (&f64, &f64)| (a - b).abs() < 1e-12;
        assert!(actual.iter().zip(expected).all(close), "{actual:?}");
    }

    #[test]
    fn the_example_of_a_belief_mass() {
        let whole = Q * Q + 3.0 * P * Q + 3.0 * P * P;
        assert_close(&[masses(3, 2, P)[0b111]], &[whole]);
        assert_eq!(masses(3, 2, 0.5)[0b111], 1.75);
    }

    #[test]
    fn the_example_of_a_belief_density() {
        let masses = masses(3, 2, P);
        let single = Q * Q + P * Q;
        assert_close(
            &[0b000, 0b001, 0b100, 0b101].map(|set| masses[set]),
            &[Q * Q, single, single, Q * Q + 2.0 * P * Q + P * P],
        );
        assert_close(&[densities(masses)[0b101]], &[P * P]);
    }

    #[test]
    fn the_example_of_the_appendix() {
        assert_close(&densities(vec![0.1, 0.5, 0.4, 1.0]), &[0.1, 0.4, 0.3, 0.2]);
    }

    /// Exactly, because a likelihood can outweigh any rounding error in a prior of zero.
    #[test]
    fn the_detectors_priors_are_exactly_the_closed_form() {
        use crate::paper::{NODES, P_TRANSMIT};
        for neighbors in 0..=NODES as u32 {
            let densities = densities(masses(NODES, neighbors, P_TRANSMIT));
            for (set, density) in densities.into_iter().enumerate() {
                let possible = set.count_ones() <= neighbors;
                assert_eq!(density, f64::from(possible) / f64::from(1 << neighbors));
            }
        }
    }
}
