//! The fraction of its neighbors that a node has found, slot by slot.

use clap::Args;
use rollcall_protocol::analysis::{bernoulli_fraction, poisson_fraction, slot_basis_fraction};

use super::harness::{Axis, Figure, Mean, Random, Report, Runner, Series};
use super::three_nodes::{Each, NEIGHBORS, Setup, THRESHOLD, how_many};

const SLOTS: usize = 15;
/// The paper's pattern: when the listener, A, and its neighbors B and C transmit and listen.
const A: &[u8; SLOTS] = b"TTLLTLTLLTTLTTL";
const B_AND_C: [&[u8; SLOTS]; NEIGHBORS] = [b"LLTLTTLTLLLLTTT", b"LTTLTLLTTTTTTTL"];

#[derive(Debug, Args)]
pub struct DiscoveredFraction {
    #[command(flatten)]
    setup: Setup,
}

#[derive(Clone, Copy)]
enum Scenario {
    PapersPattern,
    /// Random patterns.
    FixedNodes,
    /// Random patterns and new places in each slot, which is what the predictions assume.
    MovingNodes,
}

impl DiscoveredFraction {
    pub fn run(&self, runner: &Runner) -> anyhow::Result<Report> {
        use Scenario::*;
        let found = runner.sweep(
            &[PapersPattern, FixedNodes, MovingNodes],
            self.setup.trials,
            |&scenario, _, random, found| self.play(scenario, random, found),
        )?;
        let slots: Vec<f64> = (1..=SLOTS).map(|slot| slot as f64).collect();
        let measured = |scenario: Scenario| slots.iter().copied().zip(found[scenario as usize]);
        let (neighbors, rate) = (NEIGHBORS as u32, self.setup.max_receptions(THRESHOLD));
        let predict = |label, fraction: fn(u32, f64, u64) -> f64| {
            let point = |&slot: &f64| (slot, fraction(neighbors, rate, slot as u64));
            Series::joined(label, slots.iter().map(point))
        };
        // At this threshold the strongest sender is received, and no other.
        let receptions = |slot| u32::from(audible(slot).contains(&true));
        let receptions: Vec<u32> = (0..SLOTS).map(receptions).collect();
        let slot_basis = |&slot: &f64| {
            let so_far = &receptions[..slot as usize];
            (slot, slot_basis_fraction(neighbors, so_far))
        };
        let in_the_pattern = vec![
            predict("Bernoulli", bernoulli_fraction),
            predict("Poisson", poisson_fraction),
            Series::joined("simulated", measured(PapersPattern)),
            Series::joined("slot-basis", slots.iter().map(slot_basis)),
        ];
        let moving = found[MovingNodes as usize];
        let at_random = vec![
            predict("Bernoulli", bernoulli_fraction),
            Series::check("moving nodes, simulated", &slots, moving),
            predict("Poisson", poisson_fraction),
            Series::joined("fixed nodes, simulated", measured(FixedNodes)),
        ];
        Ok(Report::of([
            figure("discovered-fraction", "the paper's pattern", in_the_pattern),
            figure("discovered-fraction-random", "random patterns", at_random),
        ]))
    }

    fn play(&self, scenario: Scenario, random: &mut Random, fractions: &mut [Mean; SLOTS]) {
        let p = self.setup.formula(THRESHOLD).best_p_transmit();
        let fixed = self.setup.deploy(random);
        let mut found = [false; NEIGHBORS];
        for (slot, fraction) in fractions.iter_mut().enumerate() {
            let received = match scenario {
                Scenario::PapersPattern => fixed.received(audible(slot), THRESHOLD),
                Scenario::FixedNodes => fixed.slot(p, THRESHOLD, random),
                Scenario::MovingNodes => self.setup.deploy(random).slot(p, THRESHOLD, random),
            };
            found = std::array::from_fn(|node| found[node] || received[node]);
            fraction.add(how_many(found) / NEIGHBORS as f64);
        }
    }
}

/// Who sends in `slot` of the paper's pattern while A listens.
fn audible(slot: usize) -> Each {
    B_AND_C.map(|pattern| A[slot] == b'L' && pattern[slot] == b'T')
}

fn figure(name: &'static str, patterns: &str, series: Vec<Series>) -> Figure {
    Figure {
        name,
        title: format!("Neighbors found in {patterns}"),
        x: Axis::linear("slot", 0.5..SLOTS as f64 + 0.5),
        y: Axis::linear("fraction found", -0.02..1.02),
        series,
    }
}
