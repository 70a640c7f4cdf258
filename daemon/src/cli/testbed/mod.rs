//! `rollcall testbed`: whole daemons on one simulated air.

mod member;
mod overload;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use clap::Args;
use rollcall_experiments::simulation::{self, Phy};
use rollcall_sim::shared_air::SharedAir;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::{mpsc, watch};
use tokio::time::sleep;

use self::member::Member;
use self::overload::Overload;
use super::events::Style;
use super::locate::places::Places;
use super::network::{Daemon, Network, announce};
use crate::cli::flags::SetArgs;
use crate::config::Config;
use crate::process::descriptors;
use crate::process::failure::Failure;
use crate::process::shutdown::Shutdown;
use crate::services::http;
use crate::task;
use rollcall_files::units;

/// The air's time begins this long after the start, so that all who join then are ready.
const HEAD_START: Duration = Duration::from_millis(200);
/// The network page's timeout for a daemon.
const TIMEOUT: Duration = Duration::from_secs(5);
const FIX_EVERY: Duration = Duration::from_secs(1);

#[derive(Debug, Args)]
pub struct TestbedArgs {
    /// A TOML file with a [testbed] table. Its other tables apply to every node
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    #[command(flatten)]
    set: SetArgs,
    /// Stop after this long, such as 10s or 2h
    #[arg(long = "for", value_name = "DURATION", value_parser = units::duration)]
    limit: Option<Duration>,
    /// Where to serve the network page; by default on a free port
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:0")]
    listen: SocketAddr,
    /// Write every node's events, as one JSON object a line
    #[arg(long)]
    json: bool,
}

pub fn testbed(args: &TestbedArgs) -> Result<(), Failure> {
    let config = args
        .set
        .load(Some(&args.config))
        .map_err(Failure::BadCall)?;
    let (members, air) = prepare(&config, &Phy::Waveform).map_err(Failure::BadCall)?;
    let nodes = config.testbed_nodes().map_err(Failure::BadCall)?;
    descriptors::reserve((nodes.len() as u64 + 1) * descriptors::FOR_DAEMON)?;
    let urls = Vec::from_iter(members.iter().map(|_| watch::Sender::new(None)));
    let daemon = |(member, url): (&simulation::Member, &watch::Sender<_>)| Daemon {
        name: member.name.clone(),
        url: url.subscribe(),
    };
    let mut network = Network::new(members.iter().zip(&urls).map(daemon).collect(), TIMEOUT);
    if members.iter().any(|member| member.motion.is_some()) {
        network.map(
            Places::of_testbed(&members, config.picks_code()),
            &config.air,
            FIX_EVERY,
            None,
        );
    }
    let listener = http::bind(args.listen, "--listen")?;
    let address = listener.local_addr().context("cannot serve HTTP")?;
    let _page = network.serve(listener, &config.http.hosts)?;
    let initial_nodes = members
        .iter()
        .zip(&urls)
        .filter(|(member, _)| member.join_s == 0.0);
    let initial_nodes = Vec::from_iter(initial_nodes.map(|(_, url)| url.subscribe()));
    let mut shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let (overload, count) = (Arc::<Overload>::default(), nodes.len());
    let outcome = task::block_on(async {
        let mut hangups = signal(SignalKind::hangup()).context("cannot catch signals")?;
        let (stop, stopping) = watch::channel(false);
        let (report, mut outcomes) = mpsc::unbounded_channel();
        let began = Instant::now() + HEAD_START;
        for (index, (config, node)) in nodes.into_iter().zip(members).enumerate() {
            let member = Member {
                config,
                air: air.clone(),
                index,
                began,
                join_s: node.join_s,
                leave_s: node.leave_s,
                overload: overload.clone(),
                url: urls[index].clone(),
                style: if args.json { Style::Json } else { Style::Named },
            };
            member.spawn(stopping.clone(), report.clone())?;
        }
        drop(report);
        // Scripts take the first addresses in the log to be the nodes', so the page's address is logged after them.
        tokio::spawn(async move {
            for mut url in initial_nodes {
                let _ = url.wait_for(Option::is_some).await;
            }
            announce(address);
        });
        let deadline = (args.limit).map(|limit| sleep(limit.saturating_add(HEAD_START)).deadline());
        let mut outcome = Ok(());
        loop {
            let is_running = !*stop.borrow();
            tokio::select! {
                () = shutdown.requested(), if is_running => { stop.send_replace(true); }
                () = task::until(deadline), if is_running => { stop.send_replace(true); }
                _ = hangups.recv() => reload(args, &config, &air),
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
    });
    overload.warn_at_the_end(count);
    outcome
}

/// Checks all that can be checked before a node starts.
pub fn prepare(config: &Config, phy: &Phy) -> anyhow::Result<(Vec<simulation::Member>, SharedAir)> {
    let scenario = config.scenario()?;
    config.warn_of_settings_that_a_testbed_ignores();
    simulation::check_memory(&scenario, phy, 0.0)?;
    scenario.deploy()
}

fn reload(args: &TestbedArgs, running: &Config, air: &SharedAir) {
    let apply = || {
        let config = args.set.load(Some(&args.config))?;
        let table = config.scenario()?.testbed;
        ensure!(
            (running.testbed.as_ref()).is_some_and(|running| table.has_the_nodes_of(running))
                && config.is_like_but_for_the_testbed(running),
            "only links and positions can change while a testbed runs; restart it for the rest"
        );
        air.set_topology(&table.topology(&table.members(&config.air)));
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
