//! Measures what a block's detections leave unexplained, for the diagnosis.

use crate::block::Block;
use crate::block::active_set::{ActiveSet, Member};
use crate::plan::Plan;
use crate::report::{Detection, Residue};
use crate::residual::levels::tile_length;

/// Noise alone never raises a tile to this multiple of the floor.
const RAISED: f64 = 1.6;
/// Multiples of the floor at which a tile is loud, and strong. A strong tile blocks the channel if the SNR
/// loss is as large.
const LOUD: f64 = 4.0;
const STRONG: f64 = 10.0;
/// A floor this far below the block's peak is rounding error in a noiseless file, whose peaks are not
/// clipping.
const NOISELESS: f64 = 1e-9;
/// Interference that costs a burst this factor of SNR overlaps the channel.
const IN_CHANNEL: f64 = 1.15;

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
        // Skip tiles after a gap, which may hold payloads whose beacons were lost.
        if (span.start + span.end) / 2.0 < plan.payload || residual.received(span.clone()) < 1.0 {
            continue;
        }
        if residual.is_at_floor(span.clone(), RAISED) {
            continue;
        }
        let energy = f64::from(plan.kernels.energy(&residual.unweighted()[tile.clone()]));
        let share = tile.len() as f64 / block.core.len() as f64;
        let (rise, loss) = (
            energy / (floor * tile.len() as f64),
            residual.loss(span.clone()),
        );
        let is_under_burst = || {
            let mut bursts = active.members.iter().map(|member| &member.burst);
            bursts.any(|burst| {
                let start = burst.geometry.start;
                burst.energy() > energy
                    && start < span.end
                    && span.start < start + plan.burst + plan.payload
            })
        };
        if rise > RAISED && !is_under_burst() && residual.repeats(plan, &span) {
            residue.unheard_share += share;
        }
        if rise > LOUD {
            // Spread spectrum cannot be excised, as chirps and narrow packets can, unless it lies beside the channel.
            if loss > rise / 2.0 || residual.repeats(plan, &span) {
                residue.loud_share += share;
            }
            residue.missed_energy += energy * block.unit_power;
        }

        if loss > STRONG {
            residue.hidden_share += share;
        }
        if loss > STRONG || loss > IN_CHANNEL && rise > STRONG {
            residue.strong_share += share;
        }
    }
    let core = block.core.start as f64..block.core.end as f64;
    for run in block
        .clipped
        .iter()
        .filter(|run| core.contains(&run.span.start) && floor > NOISELESS)
    {
        residue.clipped_share += run.samples / block.core.len() as f64;
        residue.clipping_share += (run.span.end - run.span.start) / block.core.len() as f64;
    }
    let powers = detections
        .iter()
        .map(|burst| 10f64.powf(burst.power_dbfs / 10.0));
    let detected = powers.sum::<f64>() * plan.burst / block.unit_power;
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
