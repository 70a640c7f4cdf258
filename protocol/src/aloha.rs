//! Slotted ALOHA's transmit probability and a round's length, for a given number of neighbors.
//!
//! The neighbors are taken to be like us: the same receiver, as many neighbors, the same
//! `p_transmit`. `docs/explanation/protocol.md` derives the formulas.

use crate::air::Air;
use crate::settings::Settings;
use crate::tuning::Tuning;

/// The share of the bursts that could be separated which is counted on. The rest is a margin for
/// fading, and for neighbors that send less often than we do.
const DELIVERY_RATIO: f64 = 0.5;
/// Stands for "never", where the settings leave a burst next to no chance.
const MAX_WAIT_SLOTS: f64 = 1e6;
/// The default limit of a round, in multiples of its quiet slots.
const ROUND_LIMIT: u32 = 20;
/// With `"auto"` quiet slots, that limit is at least this.
const MIN_AUTO_LIMIT_SLOTS: u32 = 8000;

/// The transmit probability and the waits of a round: the settings, with `"auto"` resolved.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Pace {
    /// The chance of sending in each slot of a round.
    pub p_transmit: f64,
    /// Slots to listen to with no new neighbor before a round may end early.
    pub quiet_slots: u32,
    /// Slots that a round goes on for after the last new neighbor, so that we are heard in turn.
    /// It is 0 for a node that does not send.
    pub announce_slots: u32,
    pub(crate) max_round_slots: u32,
    /// Slots that two neighbors need to acknowledge each other, with probability 1 - `miss_risk`.
    pub(crate) acknowledge_slots: u32,
}

impl Pace {
    pub(crate) fn new(settings: &Settings, air: &Air, neighbors: u32, is_sender: bool) -> Self {
        let (fixed_p, fixed_quiet) = (settings.p_transmit.fixed(), settings.quiet_slots.fixed());
        let p_transmit = fixed_p.unwrap_or_else(|| best_p_transmit(air, neighbors));
        // A node that is set never to send says nothing of how often the others do.
        let p_theirs = match p_transmit {
            0.0 => best_p_transmit(air, neighbors),
            p => p.min(air.max_p_transmit()),
        };
        let with_unheard = neighbors.saturating_add(1);
        // A user who fixes both settings has judged the load, so our rough model does not overrule them.
        let separated = match fixed_p.and(fixed_quiet) {
            Some(_) => 1.0,
            None => separated_share(air, with_unheard, p_theirs),
        };
        let heard = p_theirs * separated * DELIVERY_RATIO;
        let risk = settings.miss_risk;

        let lag_slots = air.slots_in(air.answer_lag).ceil() as u32;
        let wait =
            |chance, risk| slots_to_wait(chance, risk).saturating_add(air.first_burst_slots());
        let auto_quiet = wait(heard, risk / (1.0 + risk)).saturating_add(lag_slots);
        // A fixed `quiet_slots` is too short if the duty cycle caps the `p_transmit` that it was chosen for.
        let is_capped = p_transmit > air.max_p_transmit();
        let quiet_slots = fixed_quiet.map_or(auto_quiet, |fixed| {
            fixed.max(u32::from(is_capped) * auto_quiet)
        });
        let announce_slots = match is_sender && 0.0 < p_transmit && p_transmit < 1.0 {
            true => wait(heard * (1.0 - p_theirs), risk / f64::from(with_unheard)),
            false => 0,
        };
        // Each end must be heard and then acknowledged twice, which takes a third longer than once.
        let told = heard * (1.0 - p_theirs) / f64::from(air.bursts_per_rotation());
        let acknowledge_slots =
            (slots_to_wait(told, risk) * 4 / 3).saturating_add(lag_slots.saturating_mul(2));
        let limit = quiet_slots.saturating_mul(ROUND_LIMIT);
        let limit = match settings.quiet_slots {
            Tuning::Fixed(_) => limit.max(announce_slots.saturating_mul(2)),
            Tuning::Auto => limit.max(MIN_AUTO_LIMIT_SLOTS),
        };
        let limit = limit.max(u32::from(air.acknowledges) * acknowledge_slots.saturating_mul(2));
        Self {
            p_transmit,
            quiet_slots,
            announce_slots,
            acknowledge_slots,
            max_round_slots: settings.max_round_slots.unwrap_or(limit),
        }
    }
}

/// The slots after which an event with this `chance` per slot has still not occurred with probability `risk`.
fn slots_to_wait(chance: f64, risk: f64) -> u32 {
    let slots = (risk.ln() / (-chance).ln_1p()).abs();
    slots.ceil().clamp(1.0, MAX_WAIT_SLOTS) as u32
}

/// The chance that so few other neighbors overlap a burst that the receiver separates it.
pub(crate) fn separated_share(air: &Air, neighbors: u32, p_transmit: f64) -> f64 {
    let on_air = p_transmit * air.overlap_share();
    binomial_below(air.separable_bursts, neighbors.saturating_sub(1), on_air)
}

/// The chance that fewer than `limit` of `nodes` send, if each does with `chance`.
pub(crate) fn binomial_below(limit: u32, nodes: u32, chance: f64) -> f64 {
    if nodes < limit {
        return 1.0;
    }
    if chance >= 1.0 {
        return 0.0;
    }
    let log_odds = (chance / (1.0 - chance)).ln();
    let mut log_term = f64::from(nodes) * (-chance).ln_1p();
    let mut sum = 0.0;
    for count in 0..limit {
        sum += log_term.exp();
        log_term += log_odds + (f64::from(nodes - count) / f64::from(count + 1)).ln();
    }
    sum.min(1.0)
}

/// Maximises the chance that a neighbor sends, we listen, and its burst is separated.
pub(crate) fn best_p_transmit(air: &Air, neighbors: u32) -> f64 {
    let heard = |p: f64| p * (1.0 - p) * separated_share(air, neighbors, p);
    let highest = air.max_p_transmit().min(0.5);
    if neighbors <= air.separable_bursts {
        return highest;
    }
    // The function has one peak, which collisions can only move down from 0.5.
    let (mut low, mut high) = (0.0, highest);
    while high - low > 1e-4 * high {
        let third = (high - low) / 3.0;
        if heard(low + third) < heard(high - third) {
            low += third;
        } else {
            high -= third;
        }
    }
    high
}
