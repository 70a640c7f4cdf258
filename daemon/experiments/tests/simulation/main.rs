//! Whole networks in virtual time.

mod curves;
mod duty_cycle;
mod links;
mod motion;
mod nodes;

use rollcall_experiments::simulation::{self, Curve, Phy, Plan, Scenario, Trial};
use serde_json::{Value, json};

/// Shared slots in which all bursts overlap.
const SHARED: &str = "timing = 'shared'\nguard_chips = 16\nslot_chips = 700";
const MODEL: Phy = Phy::Model(None);

/// With these `[air]`, `[protocol]` and `[testbed]` tables.
fn scenario(air: &str, protocol: &str, testbed: &str) -> Scenario {
    let mut scenario = Scenario::new(
        &toml::from_str(air).unwrap(),
        toml::from_str(testbed).unwrap(),
    );
    scenario.node.protocol = toml::from_str(protocol).unwrap();
    scenario.testbed.validate(&scenario.node.air).unwrap();
    scenario
}

/// A `[testbed]` table of nodes that all hear each other, each at its own level.
fn clique(levels_db: &[f64]) -> String {
    let ids = 1..=levels_db.len();
    let nodes = Vec::from_iter(ids.clone().map(|id| format!("{{ id = {id} }}")));
    let pairs = ids
        .clone()
        .flat_map(|from| ids.clone().map(move |to| (from, to)));
    let link = |(from, to): (usize, usize)| {
        format!(
            "{{ from = {from}, to = {to}, snr_db = {:?} }}",
            levels_db[from - 1]
        )
    };
    let links = Vec::from_iter(pairs.filter(|(from, to)| from != to).map(link));
    format!(
        "nodes = [{}]\nlinks = [{}]\n",
        nodes.join(", "),
        links.join(", ")
    )
}

fn curve(scenario: &Scenario, phy: Phy, trials: u64, slots: u32) -> Curve {
    let duration_s = f64::from(slots) * scenario.node.air.slot_s();
    let plan = Plan {
        duration_s,
        trials,
        phy,
        sinr_threshold: 1.0,
    };
    simulation::run(scenario, &plan, &|| true).unwrap().unwrap()
}

/// The events of one trial, as they are written.
struct Log(Vec<Value>);

impl Log {
    fn of(scenario: &Scenario, phy: Phy, duration_s: f64) -> Self {
        Self::following(Trial::new(scenario, &phy, duration_s).unwrap(), |_| ())
    }

    fn following(mut trial: Trial, mut after_step: impl FnMut(&Trial)) -> Self {
        let mut lines = Vec::new();
        while trial.step().is_some() {
            after_step(&trial);
            for station in trial.stations() {
                let stamp = station.stamp(0.0);
                let records = stamp.records(&station.events);
                lines.extend(records.map(|record| serde_json::to_value(record).unwrap()));
            }
        }
        Self(lines)
    }

    fn events(&self, receiver: &str, kind: &str) -> Vec<&Value> {
        let is_wanted = |line: &&Value| line["receiver"] == receiver && line["event"] == kind;
        self.0.iter().filter(is_wanted).collect()
    }

    fn numbers(&self, receiver: &str, kind: &str, field: &str) -> Vec<f64> {
        let events = self.events(receiver, kind).into_iter();
        events.map(|event| event[field].as_f64().unwrap()).collect()
    }
}
