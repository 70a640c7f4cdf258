//! Measures what a block's detections leave unexplained, for the diagnosis.

use crate::block::Block;
use crate::block::active_set::{ActiveSet, Member};
use crate::plan::Plan;
use crate::report::{Detection, Residue};
use crate::residual::levels::tile_length;

/// A tile is loud at this many times the floor, and hides the channel at this many.
const LOUD: f64 = 4.0;
const HIDING: f64 = 10.0;

pub(super) fn measure(
    plan: &Plan,
    block: &Block,
    active: &ActiveSet,
    detections: &[Detection],
) -> Residue {
    let (floor, length) = (
        block.residual.levels.noise_floor,
        tile_length(plan) as usize,
    );
    let (residual, mut residue) = (&block.residual, Residue::default());
    for first in block.core.clone().step_by(length.max(1)) {
        let tile = first..block.core.end.min(first + length);
        let span = tile.start as f64..tile.end as f64;
        // A gap may have taken the beacons of the payloads that follow it.
        if (span.start + span.end) / 2.0 < plan.payload || residual.received(span.clone()) < 1.0 {
            continue;
        }
        let energy = f64::from(residual.unweighted_energy(plan.kernels, tile.clone()));
        let share = tile.len() as f64 / block.core.len() as f64;
        if energy > LOUD * floor * tile.len() as f64 {
            residue.loud_share += share;
            residue.missed_energy += energy * block.unit_power;
        }
        if residual.loss(span) > HIDING {
            residue.hidden_share += share;
        }
    }
    let snrs = detections
        .iter()
        .map(|burst| 10f64.powf(burst.snr_db / 10.0));
    let detected = snrs.sum::<f64>() * plan.repeats as f64 * floor;
    let (own, members) = (block.own_starts(plan), active.members.iter());
    let own_members = members.filter(|member| own.contains(&member.burst.geometry.start));
    let cancelled: f64 = own_members
        .map(|Member { burst, .. }| {
            burst.energy() * burst.received_periods
                / burst.weighted_periods().max(f64::MIN_POSITIVE)
        })
        .sum();
    residue.detected_energy = detected * block.unit_power;
    residue.missed_energy += (cancelled - detected).max(0.0) * block.unit_power;
    residue
}
