//! Each detector's errors in the paper's experiment, over many deployments.

use clap::Args;
use rollcall_dsp::paper::Model;
use serde_json::{Map, Value, json};

use super::detectors::Compared;
use super::errors::{self, Errors};
use crate::harness::{Cell, Report, Runner, Table, flags};

/// The size of one of the paper's tables: 8 nodes by 20 slots.
const DECISIONS: f64 = 160.0;
const COMPARED: [Compared; 3] = [
    Compared::PaperMatchedFilter,
    Compared::PaperRstMap,
    Compared::RstMap,
];

#[derive(Debug, Args)]
pub struct Totals {
    /// Slots, each with a fresh deployment
    #[arg(
        long,
        value_name = "N",
        default_value_t = 20_000,
        allow_negative_numbers = true
    )]
    #[arg(value_parser = flags::count)]
    slots: u64,
    /// R0, within which the paper's RST-MAP expects its neighbors
    #[arg(
        long,
        value_name = "M",
        default_value_t = 1000.0,
        allow_negative_numbers = true
    )]
    #[arg(value_parser = flags::within(Model::DISCOVERY_RADII_M))]
    discovery_radius_m: f64,
}

impl Totals {
    pub fn run(&self, runner: &Runner) -> anyhow::Result<Report> {
        let model = Model::default().with_discovery_radius_m(self.discovery_radius_m);
        let models = [model?];
        let errors = errors::count(runner, &models, &COMPARED, self.slots)?.remove(0);
        let named = || COMPARED.map(Compared::name).into_iter().zip(&errors);
        let row = |(name, errors): (&str, &Errors)| {
            let rates = [errors.all, errors.misses, errors.false_alarms];
            let numbers = rates.map(|rate| Cell::Number(rate.per(DECISIONS)));
            [Cell::Text(name.into())]
                .into_iter()
                .chain(numbers)
                .collect()
        };
        let totals: Map<String, Value> = named()
            .map(|(name, errors)| (name.into(), errors.all.per(DECISIONS).value.into()))
            .collect();
        let table = Table {
            name: "paper".into(),
            title: format!(
                "Errors per {DECISIONS} decisions, over {} slots, with R0 = {} m",
                self.slots, self.discovery_radius_m
            ),
            columns: ["detector", "errors", "misses", "false alarms"]
                .map(String::from)
                .into(),
            rows: named().map(row).collect(),
        };
        Ok(Report {
            tables: vec![table],
            json: Some(json!({ "errors_per_160": totals })),
            ..Report::default()
        })
    }
}
