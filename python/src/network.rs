//! Whole networks in virtual time.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use pyo3::prelude::*;
use rollcall_experiments::simulation::{self, Phy, Plan, Scenario};

use crate::job::SIGNAL_INTERVAL;
use crate::settings::{Settings, refused};

/// The curve, as JSON.
#[pyfunction]
pub fn simulate_network(
    py: Python,
    settings: &Settings,
    run: (f64, u64, Option<u64>),
    phy: (bool, f64),
    threads: usize,
) -> PyResult<String> {
    let ((duration_s, trials, seed), (is_modelled, sinr_threshold)) = (run, phy);
    let mut scenario = scenario(settings)?;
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

fn scenario(settings: &Settings) -> PyResult<Scenario> {
    let tables = &settings.tables;
    (tables.testbed.validate(&tables.air))
        .map_err(|error| refused(format_args!("[testbed] {error}")))?;
    let plain = Scenario::new(&tables.air, tables.testbed.clone());
    Ok(Scenario {
        node: settings.listener(tables.air.clone()),
        node_seed: tables.node.seed,
        detector: tables.detector.clone(),
        sim: tables.sim.clone(),
        sample_rate: tables.radio.sample_rate.unwrap_or(plain.sample_rate),
        ..plain
    })
}
