//! Simulated networks to run on and to record.

use std::path::PathBuf;

use num_complex::Complex32;
use rollcall_dsp::Profile;
use rollcall_sim::{Gateway, Settings, Simulator, Transmission};
use serde_json::json;

use super::Scratch;

/// An air interface that costs little, so that many daemons keep up at once. Slots are 5 ms.
const LIGHT_AIR: &str = "
    [air]
    degree = 6
    nodes = 12
    chip_rate = 100e3
    slot_chips = 500
    max_cfo_hz = 1e3
";

/// A config with the lines of `protocol`, on a light network of nodes 2 and 5 and any in `more`.
pub fn light_network(protocol: &str, more: &str) -> String {
    format!(
        "{LIGHT_AIR}
        [protocol]
        {protocol}
        [sim]
        nodes = [{{ id = 2, distance_m = 10 }}, {{ id = 5, distance_m = 25 }}, {more}]"
    )
}

impl Scratch {
    /// Records `scenario` on the default air as a SigMF pair, and returns the truth beside it.
    pub fn record(&self, scenario: &Settings, seconds: f64) -> (PathBuf, Vec<Transmission>) {
        let (profile, gateway) = (Profile::default(), Gateway::new(1e6));
        let mut simulator = Simulator::new(scenario, &profile, &gateway).unwrap();
        let mut samples = vec![Complex32::ZERO; (seconds * gateway.sample_rate).round() as usize];
        simulator.read(&mut samples);
        self.write("network.sigmf-data", super::scene::cf32(&samples));
        let global = json!({"core:datatype": "cf32_le", "core:sample_rate": gateway.sample_rate});
        let metadata = json!({ "global": global }).to_string();
        let path = self.write("network.sigmf-meta", metadata);
        (path, simulator.drain_truth().collect())
    }
}
