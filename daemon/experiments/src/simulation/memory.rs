//! Whether a simulation fits in this computer.

use std::fs;

use anyhow::ensure;
use indicatif::DecimalBytes;
use rollcall_dsp::{Input, Receiver};
use rustix::process::{Resource, getrlimit};

use super::{Phy, Scenario};

/// What a run takes for each link, node and slot of its curve. Empirical, and rounded up.
const LINK_BYTES: f64 = 3e3;
const NODE_BYTES: f64 = 40e3;
const SLOT_BYTES: f64 = 400.0;
/// What a real receiver takes for each sample of a block. Empirical.
const BLOCK_SAMPLE_BYTES: f64 = 250.0;
/// Trials run side by side within this much, so that more cores do not take more memory.
const PARALLEL_BYTES: f64 = 1e9;

/// Refuses a trial that would not fit. Returns how many may run at once.
pub fn check_memory(scenario: &Scenario, phy: &Phy, duration_s: f64) -> anyhow::Result<u64> {
    let (nodes, links) = scenario.testbed.size();
    let receivers = match phy {
        Phy::Waveform => nodes,
        Phy::WaveformAt(_) => 1.0,
        Phy::Model(_) => 0.0,
    };
    let receiver = Receiver::new(
        &scenario.node.air,
        &Input::new(scenario.sample_rate),
        &scenario.detector,
    )?;
    let block_samples = receiver.into_stages().sync.block_samples() as f64;
    let slots = scenario.slots_in(duration_s) as f64;
    let parts = [
        (
            LINK_BYTES * links + NODE_BYTES * nodes,
            "use fewer nodes, or a shorter range",
        ),
        (
            BLOCK_SAMPLE_BYTES * block_samples * receivers,
            "use fewer nodes, or `simulate --phy model`",
        ),
        (SLOT_BYTES * slots, "run it for less time"),
    ];
    let (needed, available) = (
        parts.iter().map(|part| part.0).sum::<f64>(),
        available_bytes(),
    );
    let largest = parts.iter().max_by(|a, b| a.0.total_cmp(&b.0));
    ensure!(
        needed < available as f64,
        "this would take about {} of memory, and there is {}; {}",
        DecimalBytes(needed as u64),
        DecimalBytes(available),
        largest.map_or("", |part| part.1)
    );
    Ok(((PARALLEL_BYTES.min(available as f64 / 2.0) / needed) as u64).max(1))
}

/// The least of the computer's memory, and of the limits on this process and on its control group.
fn available_bytes() -> u64 {
    let system = rustix::system::sysinfo();
    let limits = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let own = groups
        .lines()
        .find_map(|line| line.strip_prefix("0::"))
        .unwrap_or("/");
    let of_group = |group: &std::path::Path| {
        let limit = fs::read_to_string(format!("/sys/fs/cgroup{}/memory.max", group.display()));
        limit.ok()?.trim().parse().ok()
    };
    let groups = std::path::Path::new(own).ancestors().map(of_group);
    #[allow(clippy::useless_conversion, reason = "it has 32 bits on some targets")]
    let total = u64::from(system.totalram) * u64::from(system.mem_unit);
    limits
        .into_iter()
        .chain(groups)
        .flatten()
        .fold(total, u64::min)
}
