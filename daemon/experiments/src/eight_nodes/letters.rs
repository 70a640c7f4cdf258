//! The paper's tables: a letter for each node and slot, in two fixed deployments.

use clap::Args;
use rollcall_dsp::paper::{Model, NODES};

use super::detectors::Compared;
use super::scene::{Scene, Slot, deploy};
use crate::harness::{Cell, Report, Runner, Table, Tally, flags};

const DEPLOYMENTS: [u32; 2] = [1, 2];
const COMPARED: [Compared; 4] = [
    Compared::PaperRstMap,
    Compared::PaperRstMapHalfRadius,
    Compared::PaperMatchedFilter,
    Compared::RstMap,
];

#[derive(Debug, Args)]
pub struct Letters {
    /// Slots in each table
    #[arg(
        long,
        value_name = "N",
        default_value_t = 20,
        allow_negative_numbers = true
    )]
    #[arg(value_parser = flags::within(1..=1000_usize))]
    slots: usize,
}

#[derive(Default)]
struct Tables(Vec<Table>);

impl Tally for Tables {
    fn merge(&mut self, other: Self) {
        self.0.extend(other.0);
    }
}

impl Letters {
    pub fn run(&self, runner: &Runner) -> anyhow::Result<Report> {
        let model = Model::default();
        let scene = Scene::new(&model);
        let tables = runner.sweep(&DEPLOYMENTS, 1, |&deployment, _, random, tables| {
            let distances_m = deploy(random);
            let slots: Vec<Slot> = (0..self.slots)
                .map(|_| scene.slot(&distances_m, random))
                .collect();
            let table = |detector: Compared| {
                table(
                    deployment,
                    detector,
                    &distances_m,
                    &letters(detector, &model, &slots),
                )
            };
            *tables = Tables(COMPARED.map(table).into());
        })?;
        Ok(Report {
            tables: tables.into_iter().flat_map(|tables| tables.0).collect(),
            ..Report::default()
        })
    }
}

/// Hit, correct rejection, false alarm or miss, by slot and node.
fn letters(detector: Compared, model: &Model, slots: &[Slot]) -> Vec<[char; NODES]> {
    let letter = |sent, heard| match (sent, heard) {
        (true, true) => 'H',
        (false, false) => 'C',
        (false, true) => 'F',
        (true, false) => 'M',
    };
    let outcomes = slots.iter().zip(detector.listen(model, slots));
    outcomes
        .map(|(slot, heard)| std::array::from_fn(|node| letter(slot.sent[node], heard[node])))
        .collect()
}

fn table(
    deployment: u32,
    detector: Compared,
    distances_m: &[f64; NODES],
    letters: &[[char; NODES]],
) -> Table {
    let count = |letter| letters.iter().flatten().filter(|&&x| x == letter).count();
    let [hits, rejections, false_alarms, misses] = ['H', 'C', 'F', 'M'].map(count);
    let row = |node: usize| {
        let place = [(node + 1).to_string(), format!("{:.0}", distances_m[node])];
        let outcomes = letters.iter().map(|slot| slot[node].to_string());
        place.into_iter().chain(outcomes).map(Cell::Text).collect()
    };
    let slots = (1..=letters.len()).map(|slot| slot.to_string());
    let name = detector.name();
    Table {
        name: format!("deployment-{deployment}-{name}"),
        title: format!(
            "Deployment {deployment}, {name}: Hits {hits}, Correct rejections {rejections}, \
             False alarms {false_alarms}, Misses {misses}"
        ),
        columns: ["node".into(), "metres".into()]
            .into_iter()
            .chain(slots)
            .collect(),
        rows: (0..NODES).map(row).collect(),
    }
}
