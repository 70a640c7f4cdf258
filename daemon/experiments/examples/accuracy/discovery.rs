//! What the budget of the search for newcomers costs in time to discover, and what it saves.

use rollcall_experiments::reception::{Outcome, spread};

use crate::{impaired, run_seeds};

const EFFORTS: [f64; 3] = [0.25, 1.0, 16.0];
const LEVELS_DB: [f64; 4] = [5.0, 7.0, 9.0, 12.0];
const RESIDENTS: u32 = 8;
const NEWCOMERS: usize = 8;
/// The residents have this many slots to themselves, and then newcomers join so many apart.
const SETTLING_SLOTS: u64 = 100;
const SLOTS_APART: u64 = 10;

pub fn measure(runs: u64, patience_slots: u64) {
    println!("Seconds from joining {RESIDENTS} neighbors at 14 to 44 dB to entering the table");
    println!("effort  SNR, dB    found  median    90 %  processor seconds a second");
    for effort in EFFORTS {
        for snr_db in LEVELS_DB {
            let residents = impaired("").neighbors(spread(RESIDENTS, 14.0, 44.0));
            let mut scene = residents.neighbors([snr_db; NEWCOMERS]);
            scene.detector.search_effort = effort;
            let slot_s = scene.profile.slot_s();
            for (turn, node) in (0..).zip(&mut scene.sim.nodes[RESIDENTS as usize..]) {
                node.join_s = (SETTLING_SLOTS + turn * SLOTS_APART) as f64 * slot_s;
            }
            let slots = runs * (SETTLING_SLOTS + NEWCOMERS as u64 * SLOTS_APART + patience_slots);
            let outcomes = run_seeds(&scene, runs, slots);

            let mut waits_s: Vec<f64> = outcomes.iter().flat_map(waits_s).collect();
            waits_s.sort_by(f64::total_cmp);
            let patience_s = patience_slots as f64 * slot_s;
            let (found, all) = (
                waits_s.partition_point(|&wait_s| wait_s <= patience_s),
                waits_s.len(),
            );
            let [median, most] = [0.5, 0.9].map(|share| match (share * all as f64) as usize {
                rank if rank < found => format!("{:.2}", waits_s[rank]),
                _ => format!(">{patience_s:.1}"),
            });
            let processor_s: f64 = outcomes.iter().map(|outcome| outcome.processor_s).sum();
            let load = processor_s / (slots as f64 * slot_s);
            println!("{effort:6} {snr_db:8} {found:4}/{all:<3} {median:>7} {most:>7}  {load:.3}");
        }
    }
}

/// Infinite for a newcomer that never entered.
fn waits_s(outcome: &Outcome) -> impl Iterator<Item = f64> {
    let newcomers = outcome.nodes.iter().filter(|node| node.id > RESIDENTS);
    newcomers.map(|node| {
        let entry_s = outcome.entries_s.get(&node.id);
        entry_s.map_or(f64::INFINITY, |entry_s| entry_s - node.lifetime_s.start)
    })
}
