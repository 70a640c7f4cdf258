//! Finds one burst in several gateways' detections.
//!
//! Nodes send in random slots, so only the true clock difference lines up all of two gateways' bursts.

use crate::LIGHT_M_S;
use crate::site::Signal;

/// Wall clocks may differ by this much.
pub const MAX_SKEW_S: f64 = 0.25;
/// About `VOTERS` of a gateway's detections vote on its clock offset, and the winner needs `MIN_VOTES`.
const VOTERS: usize = 200;
const MIN_VOTES: usize = 4;

/// A detection.
#[derive(Clone, Copy, Debug)]
pub struct Sighting {
    pub node: u32,
    /// On the gateway's sample clock.
    pub time_s: f64,
    /// By its wall clock, which is far too coarse for a range.
    pub unix_time_s: f64,
    pub snr_db: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    /// Which clock timed it.
    pub clock: usize,
    /// How long after the burst's `time_s` it arrived, times the speed of light.
    pub range_m: f64,
    pub variance_m2: f64,
}

#[derive(Clone, Debug)]
pub struct Burst {
    pub node: u32,
    /// On the clock that heard most.
    pub time_s: f64,
    pub unix_time_s: f64,
    pub arrivals: Vec<Arrival>,
}

/// The bursts in the detections of each clock, by node and then by time. Once the clocks' difference is taken out,
/// two detections within `tolerance_s` are of one burst.
pub fn bursts(clocks: &[Vec<Sighting>], signal: &Signal, tolerance_s: f64) -> Vec<Burst> {
    let mut order = Vec::from_iter(clocks.iter().enumerate());
    order.sort_by_key(|(_, sightings)| std::cmp::Reverse(sightings.len()));
    let Some(first) = order.first().and_then(|(_, sightings)| sightings.first()) else {
        return Vec::new();
    };
    let origin_s = first.unix_time_s - first.time_s;
    let mut bursts: Vec<Burst> = Vec::new();
    for (clock, sightings) in order {
        let Some(lead_s) = bursts
            .is_empty()
            .then_some(0.0)
            .or_else(|| vote(&bursts, sightings, origin_s, tolerance_s))
        else {
            continue;
        };
        let known = bursts.len();
        for sighting in sightings {
            let (node, time_s) = (sighting.node, sighting.time_s - lead_s);
            let index = near(&bursts[..known], node, time_s, tolerance_s)
                .next()
                .unwrap_or_else(|| {
                    bursts.push(Burst {
                        node,
                        time_s,
                        unix_time_s: origin_s + time_s,
                        arrivals: Vec::new(),
                    });
                    bursts.len() - 1
                });
            let burst = &mut bursts[index];
            if burst.arrivals.last().is_none_or(|last| last.clock != clock) {
                let (range_m, variance_m2) = (
                    (time_s - burst.time_s) * LIGHT_M_S,
                    signal.variance_m2(sighting.snr_db),
                );
                burst.arrivals.push(Arrival {
                    clock,
                    range_m,
                    variance_m2,
                });
            }
        }
        bursts.sort_by(|a, b| a.node.cmp(&b.node).then(a.time_s.total_cmp(&b.time_s)));
    }
    bursts
}

fn near(bursts: &[Burst], node: u32, time_s: f64, within_s: f64) -> std::ops::Range<usize> {
    let before =
        |time_s: f64| bursts.partition_point(|burst| (burst.node, burst.time_s) < (node, time_s));
    before(time_s - within_s)..before(time_s + within_s)
}

/// How far the clock of `sightings` is ahead of that of `bursts`, unless a rival has nearly as many votes.
fn vote(bursts: &[Burst], sightings: &[Sighting], origin_s: f64, tolerance_s: f64) -> Option<f64> {
    let voters = sightings.iter().step_by((sightings.len() / VOTERS).max(1));
    let mut leads_s = Vec::from_iter(voters.flat_map(|sighting| {
        let candidates = &bursts[near(
            bursts,
            sighting.node,
            sighting.unix_time_s - origin_s,
            MAX_SKEW_S,
        )];
        candidates
            .iter()
            .map(|burst| sighting.time_s - burst.time_s)
    }));
    leads_s.sort_unstable_by(f64::total_cmp);
    let mut end = 0;
    let clusters = Vec::from_iter(leads_s.iter().enumerate().map(|(first, lead_s)| {
        end += leads_s[end..]
            .iter()
            .take_while(|other| **other <= lead_s + 2.0 * tolerance_s)
            .count();
        (end - first, leads_s[(first + end) / 2])
    }));
    let &(votes, lead_s) = clusters.iter().max_by_key(|(votes, _)| votes)?;
    let rivals = clusters
        .iter()
        .filter(|(_, other_s)| (other_s - lead_s).abs() > 2.0 * tolerance_s);
    let rival = rivals.map(|&(votes, _)| votes).max().unwrap_or(0) as f64;
    (votes >= MIN_VOTES && votes as f64 > rival + rival.sqrt()).then_some(lead_s)
}
