//! `rollcall testbed`: whole daemons on one simulated air.

mod member;

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, ensure};
use clap::Args;
use rollcall_sim::shared_air::SharedAir;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, watch};
use tokio::time::sleep;

use self::member::Member;
use super::events::Style;
use crate::config::{Config, TestbedTable, units};
use crate::node;
use crate::process::descriptors;
use crate::process::failure::Failure;
use crate::process::shutdown::Shutdown;

/// The air's time begins this long after the start, so that all who join then are ready.
const HEAD_START: Duration = Duration::from_millis(200);

#[derive(Debug, Args)]
pub struct TestbedArgs {
    /// A TOML file with a [testbed] table. Its other tables apply to every node
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Stop after this long, such as 10s or 2h
    #[arg(long = "for", value_name = "DURATION", value_parser = units::duration)]
    limit: Option<Duration>,
    /// Write every node's events, as one JSON object a line
    #[arg(long)]
    json: bool,
}

pub fn testbed(args: &TestbedArgs) -> Result<(), Failure> {
    let (config, table) = load(&args.config).map_err(Failure::BadCall)?;
    let (air, nodes) = prepare(&config, &table).map_err(Failure::BadCall)?;
    descriptors::reserve(nodes.len() as u64 * descriptors::FOR_DAEMON)?;
    let mut shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    node::block_on(async {
        let mut hangups = signal(SignalKind::hangup()).context("cannot catch signals")?;
        let (stop, stopping) = watch::channel(false);
        let (report, mut outcomes) = mpsc::unbounded_channel();
        let began = Instant::now() + HEAD_START;
        for (index, (config, node)) in nodes.into_iter().zip(&table.nodes).enumerate() {
            let member = Member {
                config,
                air: air.clone(),
                index,
                began,
                join_s: node.join_s,
                leave_s: node.leave_s,
                style: if args.json { Style::Json } else { Style::Named },
            };
            member.spawn(stopping.clone(), report.clone())?;
        }
        drop(report);
        let deadline = (args.limit).map(|limit| sleep(limit.saturating_add(HEAD_START)).deadline());
        let mut outcome = Ok(());
        loop {
            let is_running = !*stop.borrow();
            tokio::select! {
                () = shutdown.requested(), if is_running => { stop.send_replace(true); }
                () = node::until(deadline), if is_running => { stop.send_replace(true); }
                _ = hangups.recv() => reload(&args.config, (&config, &table), &air),
                ended = outcomes.recv() => match ended {
                    None => return outcome,
                    Some(Ok(())) => {}
                    Some(failure) => {
                        outcome = outcome.and(failure);
                        stop.send_replace(true);
                    }
                },
            }
        }
    })
}

fn load(path: &Path) -> anyhow::Result<(Config, TestbedTable)> {
    let config = Config::load(Some(path))?;
    let missing = || anyhow!("{path:?} has no [testbed] table; `rollcall config` shows one");
    let table = config.testbed.clone().ok_or_else(missing)?;
    Ok((config, table))
}

/// Checks all that can be checked before a daemon starts.
pub fn prepare(config: &Config, table: &TestbedTable) -> anyhow::Result<(SharedAir, Vec<Config>)> {
    let nodes = config.testbed_nodes()?;
    config.source()?;
    config.warn_of_settings_that_a_testbed_ignores();
    let mut settings = config.sim.clone();
    (settings.seed, settings.fading) = (table.seed, table.fading);
    let ids: Vec<u32> = table.nodes.iter().map(|node| node.id).collect();
    let air = SharedAir::new(&ids, &settings, &config.air, config.live_sample_rate()?);
    let air = air.map_err(|error| anyhow!("[testbed] {error}"))?;
    air.set_topology(table.topology());
    Ok((air, nodes))
}

fn reload(path: &Path, (running, running_table): (&Config, &TestbedTable), air: &SharedAir) {
    let apply = || {
        let (config, table) = load(path)?;
        ensure!(
            table.has_the_nodes_of(running_table) && config.is_like_but_for_the_testbed(running),
            "only links and positions can change while a testbed runs; restart it for the rest"
        );
        air.set_topology(table.topology());
        Ok(())
    };
    match apply() {
        Ok(()) => tracing::info!("the links are reloaded"),
        Err(error) => {
            let reason = Failure::BadCall(error).line();
            tracing::error!("the new config is refused, and the old one keeps running: {reason}");
        }
    }
}
