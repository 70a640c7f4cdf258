//! The paper's three nodes, played out slot by slot: a listener at the
//! centre of the unit disc, two neighbors anywhere on it, power r^-eta, and no noise.

use clap::Args;
use rand::Rng;
use rollcall_protocol::analysis::ThreeNodes;

use super::harness::flags::{count, within};
use super::harness::{Axis, Random};

pub const NEIGHBORS: usize = 2;
/// The SINR threshold of the figures that do not vary it.
pub const THRESHOLD: f64 = 1.0;

/// Something true or false of each neighbor.
pub type Each = [bool; NEIGHBORS];

#[derive(Debug, Args)]
pub struct Setup {
    /// Deployments for each point
    #[arg(long, value_name = "N", default_value_t = 50_000)]
    #[arg(value_parser = count, allow_negative_numbers = true)]
    pub trials: u64,
    /// Power falls as the distance to this power
    #[arg(long, value_name = "ETA", default_value_t = 4.0)]
    #[arg(value_parser = within(1.0..=10.0), allow_negative_numbers = true)]
    pub path_loss_exponent: f64,
}

impl Setup {
    /// The closed form that a simulation is compared with.
    pub fn formula(&self, threshold: f64) -> ThreeNodes {
        ThreeNodes::new(self.path_loss_exponent, threshold).expect("both are within range")
    }

    /// The most receptions a slot can be expected to bring.
    pub fn max_receptions(&self, threshold: f64) -> f64 {
        let formula = self.formula(threshold);
        formula.receptions_per_slot(formula.best_p_transmit())
    }

    /// The receptions in one slot of a fresh deployment, at the best `p_transmit`.
    pub fn draw_receptions(&self, threshold: f64, random: &mut Random) -> f64 {
        let p_transmit = self.formula(threshold).best_p_transmit();
        how_many(self.deploy(random).slot(p_transmit, threshold, random))
    }

    pub fn deploy(&self, random: &mut Random) -> Deployment {
        self.deploy_one_at(random_distance(random), random)
    }

    /// Puts the first neighbor at `distance`, and the other anywhere.
    pub fn deploy_one_at(&self, distance: f64, random: &mut Random) -> Deployment {
        let distances = [distance, random_distance(random)];
        let powers = distances.map(|distance| distance.powf(-self.path_loss_exponent));
        Deployment { powers }
    }
}

pub struct Deployment {
    powers: [f64; NEIGHBORS],
}

impl Deployment {
    /// Whom the listener receives when `sending` send.
    pub fn received(&self, sending: Each, threshold: f64) -> Each {
        let power = |node: usize| {
            if sending[node] {
                self.powers[node]
            } else {
                0.0
            }
        };
        [0, 1].map(|node| sending[node] && power(node) >= threshold * power(1 - node))
    }

    /// Whom it receives in a slot in which each of the three sends with `p_transmit`.
    pub fn slot(&self, p_transmit: f64, threshold: f64, random: &mut Random) -> Each {
        let listens = !random.random_bool(p_transmit);
        let sending = [(); NEIGHBORS].map(|()| listens && random.random_bool(p_transmit));
        self.received(sending, threshold)
    }
}

/// The distance of a point that is anywhere on the disc but its centre.
fn random_distance(random: &mut Random) -> f64 {
    (1.0 - random.random::<f64>()).sqrt()
}

pub fn how_many(each: Each) -> f64 {
    each.into_iter().map(f64::from).sum()
}

/// 1, 2 and 5 times each power of ten from `first` to `last`, and the axis to show them on.
pub fn thresholds(first: i32, last: i32) -> (Vec<f64>, Axis) {
    let decade = |power| [1.0, 2.0, 5.0].map(|step| step * 10_f64.powi(power));
    let (low, high) = (10_f64.powi(first), 10_f64.powi(last));
    let values = (first..last).flat_map(decade).chain([high]).collect();
    let axis = Axis::logarithmic("SINR threshold", low / 1.2..high * 1.2);
    (values, axis)
}
