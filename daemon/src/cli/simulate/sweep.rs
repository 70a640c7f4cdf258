//! `--sweep`: the configs that every combination of its values gives.

use std::str::FromStr;

use anyhow::ensure;
use rollcall_experiments::simulation::{Scenario, TestbedTable};
use serde_json::{Map, Value};

use super::SimulateArgs;
use crate::config::{Config, Override};

/// Every point is checked and kept in memory before the first runs.
const MAX_POINTS: usize = 10_000;

/// One key, with each of its values.
#[derive(Clone, Debug)]
pub struct Sweep(Vec<Override>);

pub struct SweepPoint {
    /// Each swept key and its value, in the order given.
    pub settings: Vec<(String, Value)>,
    pub scenario: Scenario,
}

impl FromStr for Sweep {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const ADVICE: &str = "give KEY=A,B,C, as in protocol.p_transmit=0.1,0.2,0.4";
        let (key, values) = text.split_once('=').ok_or(ADVICE)?;
        // A value that is a list or a table has commas of its own.
        let mut depth = 0_i32;
        let is_separator = |character: char| {
            depth += i32::from("[{".contains(character)) - i32::from("]}".contains(character));
            character == ',' && depth == 0
        };
        let value = |value: &str| match value.trim() {
            "" => Err(ADVICE),
            value => Override::new(key, value),
        };
        values
            .split(is_separator)
            .map(value)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl SweepPoint {
    pub fn settings_object(&self) -> Map<String, Value> {
        self.settings.iter().cloned().collect()
    }

    /// The prefix of a message about this point.
    pub fn prefix(&self) -> String {
        match self.settings.is_empty() {
            true => String::new(),
            false => format!("with {}: ", describe(&self.settings)),
        }
    }
}

pub fn describe(settings: &[(String, Value)]) -> String {
    let each = settings
        .iter()
        .map(|(key, value)| format!("{key} = {value}"));
    Vec::from_iter(each).join(", ")
}

/// Text stands without its quotes.
pub fn plain(value: &Value) -> String {
    value
        .as_str()
        .map_or_else(|| value.to_string(), String::from)
}

/// The last sweep varies fastest.
pub fn points(args: &SimulateArgs) -> anyhow::Result<Vec<SweepPoint>> {
    let mut combinations: Vec<Vec<Override>> = vec![Vec::new()];
    for Sweep(values) in &args.sweep {
        let key = values[0].key();
        ensure!(
            combinations[0].iter().all(|earlier| earlier.key() != key),
            "--sweep names {key} twice"
        );
        ensure!(
            key != "testbed.seed" || args.seed.is_none(),
            "--seed would override the sweep of {key}; give only one"
        );
        ensure!(
            combinations.len() * values.len() <= MAX_POINTS,
            "the sweeps have over {MAX_POINTS} combinations; give fewer values"
        );
        let extended = |earlier: &Vec<Override>| {
            Vec::from_iter(
                values
                    .iter()
                    .map(|value| [earlier, std::slice::from_ref(value)].concat()),
            )
        };
        combinations = combinations.iter().flat_map(extended).collect();
    }
    let load = Config::reader(args.config.as_deref())?;
    let point = |(index, swept): (usize, &Vec<Override>)| {
        let mut config = load(&[&args.set.overrides[..], swept].concat())?;
        // A fit makes its own networks.
        if args.fit.is_some() {
            config.testbed.get_or_insert_with(TestbedTable::default);
        }
        let mut scenario = config.scenario()?;
        if index == 0 {
            config.warn_of_settings_that_a_testbed_ignores();
        }
        scenario.testbed.seed = args.seed.unwrap_or(scenario.testbed.seed);
        let settings = swept
            .iter()
            .map(|value| (value.key().into(), value.to_json()));
        Ok(SweepPoint {
            settings: settings.collect(),
            scenario,
        })
    };
    combinations.iter().enumerate().map(point).collect()
}
