//! Measures what a block's detections leave unexplained, for the diagnosis.

use crate::block::Block;
use crate::block::active_set::ActiveSet;
use crate::block::noise_floor::tile_length;
use crate::plan::Plan;
use crate::report::{Detection, Residue};

/// A tile is loud at this many times the floor, and hides the channel at this many.
const LOUD: f64 = 4.0;
const HIDING: f64 = 10.0;

pub(super) fn measure(
    plan: &Plan,
    block: &Block,
    active: &ActiveSet,
    detections: &[Detection],
) -> Residue {
    let (floor, length) = (block.levels.noise_floor, tile_length(plan) as usize);
    let tiles = block.samples[block.core.clone()].chunks(length.max(1));
    let (count, mut residue) = (tiles.len().max(1) as f64, Residue::default());
    for (index, tile) in tiles.enumerate() {
        let energy = f64::from(plan.kernels.energy(tile));
        let centre = (block.core.start + index * length + tile.len() / 2) as f64;
        // A gap may have taken the beacons of the payloads that follow it.
        if centre < plan.payload {
            continue;
        }
        if energy > LOUD * floor * tile.len() as f64 {
            residue.loud_share += count.recip();
            residue.missed_energy += energy * block.unit_power;
        }
        if block.levels.power(centre..centre) > HIDING * floor {
            residue.hidden_share += count.recip();
        }
    }
    let snrs = detections
        .iter()
        .map(|burst| 10f64.powf(burst.snr_db / 10.0));
    let detected = snrs.sum::<f64>() * plan.repeats as f64 * floor;
    let (own, members) = (block.own_starts(plan), active.members.iter());
    let own_members = members.filter(|member| own.contains(&member.burst.geometry.start));
    let cancelled: f64 = own_members.map(|member| member.burst.energy()).sum();
    residue.detected_energy = detected * block.unit_power;
    residue.missed_energy += (cancelled - detected).max(0.0) * block.unit_power;
    residue
}
