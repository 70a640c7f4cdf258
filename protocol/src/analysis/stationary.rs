//! Discovery where no node moves, which takes longer than the paper's formulas say.
//!
//! A listener with several close neighbors has them in every slot, and such unlucky deployments
//! decide when the last percent is found. That is an integral over every neighbor's distance, so
//! it is sampled; the slots of each sample are computed, not played.

use rand::distr::Open01;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::network::Network;
use super::numeric::at_least_once;

/// Waits are counted up to here: 170 years of 5 ms slots.
const MAX_SLOTS: u64 = 1 << 40;
const MAX_DEPLOYMENTS: u32 = 1 << 14;
/// The most nodes in all deployments together, which bounds the work for a large network.
const MAX_NODES: u32 = 1 << 22;
/// Importance sampling: deployments are drawn closer by about these many standard deviations, in
/// turn, and weighted to make up for it. Plain draws would miss the rare ones behind a small risk.
const TILTS: [f64; 4] = [0.0, 0.0, 2.0, 5.0];

/// A [`Network`] whose nodes do not move, at one `p_transmit`.
///
/// Its results are means over up to 16 384 deployments, the same ones each time.
///
/// ```
/// use rollcall_protocol::analysis::{Channel, Network};
///
/// // How long does it take to find 99 % of eight neighbors that fade?
/// let channel = Channel::simple(4.0)?.with_fading().with_noise(20.0)?;
/// let network = Network::new(channel, 8, 1.0)?;
/// let stationary = network.stationary(network.best_p_transmit());
/// let slots = stationary.slots_to_discover(0.99).unwrap();
/// assert!(stationary.discovered_fraction(slots) >= 0.99);
/// assert!(stationary.discovered_fraction(slots - 1) < 0.99);
/// # Ok::<(), rollcall_protocol::analysis::OutOfRange>(())
/// ```
#[derive(Clone, Debug)]
pub struct StationaryNetwork {
    /// For a neighbor anywhere, in any slot.
    anywhere: Vec<Sample>,
    /// For a neighbor at the edge, in a slot that we listen to.
    at_edge: Vec<Sample>,
}

#[derive(Clone, Copy, Debug)]
struct Sample {
    weight: f64,
    /// The chance that the neighbor is received in a slot.
    heard: f64,
}

impl Network {
    /// This network with its nodes standing still.
    pub fn stationary(&self, p_transmit: f64) -> StationaryNetwork {
        let rng = &mut ChaCha8Rng::seed_from_u64(0);
        let deployments = (MAX_NODES / self.neighbors).min(MAX_DEPLOYMENTS);
        let samples = (0..deployments).map(|index| {
            let (others, weight) = deploy(self.neighbors - 1, index as usize, rng);
            let heard =
                |distance| p_transmit * self.rule.chance_among(distance, &others, p_transmit);
            // Even steps of `depth` are dense at the edge, where the slow neighbors are.
            let depth = (f64::from(index) + 0.5) / f64::from(deployments);
            let anywhere = Sample {
                weight: weight * depth,
                heard: (1.0 - p_transmit) * heard((1.0 - depth * depth).sqrt()),
            };
            (
                anywhere,
                Sample {
                    weight,
                    heard: heard(1.0),
                },
            )
        });
        let (anywhere, at_edge) = samples.unzip();
        StationaryNetwork { anywhere, at_edge }
    }
}

/// The distances of `count` neighbors, and the deployment's weight.
fn deploy(count: u32, turn: usize, rng: &mut impl Rng) -> (Vec<f64>, f64) {
    // The area within a neighbor's distance is a uniform variable raised to one of these.
    let powers = TILTS.map(|tilt| 1.0 + tilt / f64::from(count.max(1)).sqrt());
    let ln_area = |_| rng.sample::<f64, _>(Open01).ln() * powers[turn % powers.len()];
    let ln_areas: Vec<f64> = (0..count).map(ln_area).collect();
    let total: f64 = ln_areas.iter().sum();
    let density = |power: f64| ((1.0 / power - 1.0) * total - f64::from(count) * power.ln()).exp();
    let weight = 1.0 / powers.map(density).iter().sum::<f64>();
    (
        ln_areas
            .iter()
            .map(|ln_area| (ln_area / 2.0).exp())
            .collect(),
        weight,
    )
}

impl StationaryNetwork {
    /// The expected share of the neighbors found in `slots`.
    pub fn discovered_fraction(&self, slots: u64) -> f64 {
        mean(&self.anywhere, |heard| at_least_once(heard, slots))
    }

    /// The fewest slots in which [`Self::discovered_fraction`] reaches `fraction`. `None` if 2^40
    /// are too few.
    pub fn slots_to_discover(&self, fraction: f64) -> Option<u64> {
        fewest(MAX_SLOTS, |slots| {
            self.discovered_fraction(slots) >= fraction
        })
    }

    /// How many slots to listen to with no new neighbor, so that a round ends with one unheard no
    /// more often than `risk`. `None` if no `u32` is enough.
    ///
    /// It errs on the safe side by taking those unheard to be at the edge. If one stays unheard
    /// through the wait with the chance x, then m do with about x^m, and all m sum to x / (1 - x).
    pub fn quiet_slots(&self, risk: f64) -> Option<u32> {
        let too_soon = |heard, slots| (1.0 / at_least_once(heard, slots) - 1.0).min(1.0);
        let is_safe = |slots| mean(&self.at_edge, |heard| too_soon(heard, slots)) <= risk;
        fewest(u32::MAX.into(), is_safe).map(|slots| slots as u32)
    }
}

fn mean(samples: &[Sample], value: impl Fn(f64) -> f64) -> f64 {
    let weighted = samples
        .iter()
        .map(|sample| sample.weight * value(sample.heard));
    weighted.sum::<f64>() / samples.iter().map(|sample| sample.weight).sum::<f64>()
}

/// The least count from 1 to `most` that is enough.
fn fewest(most: u64, is_enough: impl Fn(u64) -> bool) -> Option<u64> {
    let (mut low, mut high) = (1, most);
    while low < high {
        let middle = low.midpoint(high);
        match is_enough(middle) {
            true => high = middle,
            false => low = middle + 1,
        }
    }
    is_enough(high).then_some(high)
}
