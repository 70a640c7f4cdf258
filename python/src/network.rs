//! Whole networks in virtual time.

use std::collections::BTreeMap;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use pyo3::prelude::*;
use rollcall_experiments::simulation::{self, Phy, Plan, Scenario};
use serde::Deserialize;

use crate::job::SIGNAL_INTERVAL;
use crate::settings::{profile, refused, table};

/// What a simulation takes of `[radio]` and of `[node]`. Their other keys are a daemon's.
#[derive(Deserialize)]
struct Radio {
    sample_rate: Option<f64>,
    max_duty_cycle: Option<f64>,
}

#[derive(Deserialize)]
struct Node {
    seed: Option<u64>,
}

/// `tables` are JSON, and so is the curve.
#[pyfunction]
pub fn simulate_network(
    py: Python,
    tables: BTreeMap<String, String>,
    run: (f64, u64, Option<u64>),
    phy: (bool, f64),
    threads: usize,
) -> PyResult<String> {
    let ((duration_s, trials, seed), (is_modelled, sinr_threshold)) = (run, phy);
    let mut scenario = scenario(&tables)?;
    scenario.testbed.seed = seed.unwrap_or(scenario.testbed.seed);
    let phy = if is_modelled {
        Phy::Model(None)
    } else {
        Phy::Waveform
    };
    let plan = Plan {
        duration_s,
        trials,
        phy,
        sinr_threshold,
    };
    let pool = rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .map_err(refused)?;
    let (is_stopped, caller) = (AtomicBool::new(false), thread::current());
    let curve = thread::scope(|scope| {
        let work = scope.spawn(|| {
            let goes_on = || !is_stopped.load(Relaxed);
            let curve = pool.install(|| {
                scenario
                    .check(&plan)
                    .and_then(|()| simulation::run(&scenario, &plan, &goes_on))
            });
            caller.unpark();
            curve
        });
        while !work.is_finished() {
            py.detach(|| thread::park_timeout(SIGNAL_INTERVAL));
            py.check_signals()
                .inspect_err(|_| is_stopped.store(true, Relaxed))?;
        }
        work.join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
            .map_err(refused)
    })?;
    serde_json::to_string(&curve).map_err(refused)
}

fn scenario(tables: &BTreeMap<String, String>) -> PyResult<Scenario> {
    let json = |name: &str| tables.get(name).map_or("{}", String::as_str);
    let air = profile(json("air"))?;
    let mut scenario = Scenario::new(&air, table("testbed", json("testbed"))?);
    let (radio, node): (Radio, Node) =
        (table("radio", json("radio"))?, table("node", json("node"))?);
    scenario.detector = table("detector", json("detector"))?;
    scenario.sim = table("sim", json("sim"))?;
    scenario.sample_rate = radio.sample_rate.unwrap_or(scenario.sample_rate);
    scenario.node_seed = node.seed;
    scenario.node.protocol = table("protocol", json("protocol"))?;
    scenario.node.max_duty_cycle = radio.max_duty_cycle.unwrap_or(1.0);
    if !(scenario.node.max_duty_cycle > 0.0 && scenario.node.max_duty_cycle <= 1.0) {
        return Err(refused(
            "[radio] max_duty_cycle is impossible: use more than 0, up to 1",
        ));
    }
    (scenario.node.protocol.validate())
        .map_err(|error| refused(format_args!("[protocol] {error}")))?;
    (scenario.testbed.validate(&air))
        .map_err(|error| refused(format_args!("[testbed] {error}")))?;
    Ok(scenario)
}
