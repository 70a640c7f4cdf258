//! The capture effect: whether one burst gets through, against any number of others.

use std::iter::successors;

use super::channel::{Channel, distance_cdf};
use super::numeric::{Ring, rings};

/// The number of levels that interference is quantized to when there is no fading.
const LEVELS: usize = 128;
/// A chance that counts as none.
const NEGLIGIBLE: f64 = 1e-30;

type Lattice = [f64; LEVELS];

/// What a burst needs in order to be received.
#[derive(Clone, Copy, Debug)]
pub enum Rule {
    /// To be alone.
    Collision,
    /// To have `threshold` times the power of the noise and the other bursts.
    Sinr { channel: Channel, threshold: f64 },
}

impl Rule {
    /// Rings over the part of the disc that can be heard beside a sender at `interferer`.
    pub fn rings(&self, interferer: Option<f64>) -> Vec<Ring> {
        match self {
            Self::Sinr { channel, threshold } if !channel.fades => {
                let floor = channel.noise + interferer_power(channel, interferer);
                let reach = |interference| channel.distance_of(threshold * (floor + interference));
                // The corner is where the faintest possible interferer starts to be too much.
                rings(reach(0.0), reach(1.0))
            }
            _ => rings(1.0, 1.0),
        }
    }

    /// The chance that a burst from `distance` is received beside a sender at `interferer`, and 0, 1, 2...
    /// more at random distances. The list has at most `length` entries; those left out are 0.
    pub fn chances(&self, distance: f64, interferer: Option<f64>, length: u32) -> Vec<f64> {
        let Self::Sinr { channel, threshold } = self else {
            return vec![f64::from(interferer.is_none())];
        };
        let tolerable = channel.mean_power(distance) / threshold;
        let interferer = interferer_power(channel, interferer);
        match channel.fades {
            true => listed(faded(channel, tolerable, interferer), length),
            false => listed(
                unfaded(channel, tolerable - channel.noise - interferer),
                length,
            ),
        }
    }

    /// The chance that a burst from `distance` is received while neighbors at the distances
    /// `others` each send with `p_transmit`.
    pub fn chance_among(&self, distance: f64, others: &[f64], p_transmit: f64) -> f64 {
        let Self::Sinr { channel, threshold } = self else {
            return (1.0 - p_transmit).powf(others.len() as f64);
        };
        let tolerable = channel.mean_power(distance) / threshold;
        let powers = others.iter().map(|&other| channel.mean_power(other));
        if !channel.fades {
            return stays_within(tolerable - channel.noise, powers, p_transmit);
        }
        let survives = |power: f64| 1.0 - p_transmit / (1.0 + tolerable / power);
        (-channel.noise / tolerable).exp() * powers.map(survives).product::<f64>()
    }

    pub fn receives_one_at_most(&self) -> bool {
        match self {
            Self::Collision => true,
            Self::Sinr { threshold, .. } => *threshold >= 1.0,
        }
    }
}

fn interferer_power(channel: &Channel, interferer: Option<f64>) -> f64 {
    interferer.map_or(0.0, |distance| channel.mean_power(distance))
}

fn listed(chances: impl Iterator<Item = f64>, length: u32) -> Vec<f64> {
    let chances = chances.take(length as usize);
    chances.take_while(|&chance| chance > NEGLIGIBLE).collect()
}

/// Exponentially distributed power is memoryless, so the noise and each interferer contribute a factor.
fn faded(channel: &Channel, tolerable: f64, interferer: f64) -> impl Iterator<Item = f64> {
    let beats = |mean_power: f64| 1.0 / (1.0 + mean_power / tolerable);
    let beats_ring = |ring: &Ring| ring.share * beats(channel.mean_power(ring.distance));
    let rings = rings(1.0, channel.distance_of(tolerable));
    let beats_another: f64 = rings.iter().map(beats_ring).sum();
    let first = (-channel.noise / tolerable).exp() * beats(interferer);
    successors(Some(first), move |chance| Some(chance * beats_another))
}

/// The chance that 0, 1, 2... interferers stay within `budget`: exact for the first two, and then
/// by convolution.
fn unfaded(channel: &Channel, budget: f64) -> impl Iterator<Item = f64> {
    let exact = [f64::from(budget >= 0.0), channel.power_cdf(budget)];
    let one = lattice(channel, budget);
    let sums = successors(Some(one), move |sum| Some(convolve(sum, &one)));
    // No interferer is fainter than 1, which rounding alone would forget.
    let possible = sums
        .zip(1u32..)
        .take_while(move |&(_, count)| f64::from(count) <= budget);
    let several = possible.skip(1).map(|(sum, _)| sum.iter().sum());
    exact.into_iter().chain(several)
}

/// The chance that `powers`, each present with `p_transmit`, add up to at most `budget`.
fn stays_within(budget: f64, powers: impl Iterator<Item = f64>, p_transmit: f64) -> f64 {
    let (mut sum, mut none_too_strong) = ([0.0; LEVELS], 1.0);
    sum[0] = f64::from(budget >= 0.0);
    for power in powers {
        if power > budget {
            none_too_strong *= 1.0 - p_transmit;
            continue;
        }
        let levels = power / step_for(budget);
        let before = sum.map(|chance| if chance > NEGLIGIBLE { chance } else { 0.0 });
        sum = before.map(|chance| chance * (1.0 - p_transmit));
        add_shifted(
            &mut sum,
            &before,
            levels as usize,
            p_transmit * (1.0 - levels.fract()),
        );
        add_shifted(
            &mut sum,
            &before,
            levels as usize + 1,
            p_transmit * levels.fract(),
        );
    }
    none_too_strong * sum.iter().sum::<f64>()
}

/// The levels end half a step below `budget`. A power is split between the two around it so as to
/// keep its mean, or many faint ones would round to 0.
fn step_for(budget: f64) -> f64 {
    budget.max(1.0) / (LEVELS as f64 - 0.5)
}

/// The chance of each level, for one interferer at a random distance.
fn lattice(channel: &Channel, budget: f64) -> Lattice {
    let mut chances = [0.0; LEVELS];
    if budget == f64::INFINITY {
        chances[0] = 1.0;
        return chances;
    }
    let step = step_for(budget);
    for level in 0..LEVELS {
        let power = step * level as f64;
        let (inner, outer) = (
            channel.distance_of(power + step),
            channel.distance_of(power),
        );
        let share = distance_cdf(outer) - distance_cdf(inner);
        let excess = channel.power_between(inner, outer) - share * power;
        let rounded_up = (excess / step).max(0.0).min(share);
        chances[level] += share - rounded_up;
        if let Some(above) = chances.get_mut(level + 1) {
            *above += rounded_up;
        }
    }
    chances
}

fn convolve(a: &Lattice, b: &Lattice) -> Lattice {
    let mut sum = [0.0; LEVELS];
    for (level, a) in a.iter().enumerate().filter(|(_, a)| **a > NEGLIGIBLE) {
        add_shifted(&mut sum, b, level, *a);
    }
    sum
}

fn add_shifted(sum: &mut Lattice, term: &Lattice, shift: usize, weight: f64) {
    for (sum, term) in sum[shift.min(LEVELS)..].iter_mut().zip(term) {
        *sum += weight * term;
    }
}
