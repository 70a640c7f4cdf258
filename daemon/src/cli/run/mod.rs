//! `rollcall run`: the daemon, from its start to its stop.

mod reload;

use std::io::{self, IsTerminal};
use std::time::Duration;

use anyhow::Context;
use clap::Args;
use rollcall_radio::limits::Unsupported;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::sleep;

use super::events;
use super::flags::CommonArgs;
use crate::config::Config;
use crate::process::failure::Failure;
use crate::process::shutdown::Shutdown;
use crate::services::Services;
use crate::services::state::{Destination, Persistence};
use crate::services::systemd::Manager;
use crate::status::identity::Identity;
use crate::task;
use crate::task::{Host, ProtocolTask, Transceiver};
use reload::Daemon;
use rollcall_files::units;

#[derive(Debug, Args)]
pub struct RunArgs {
    /// Stop after this long, such as 10s or 2h
    #[arg(long = "for", value_name = "DURATION", value_parser = units::duration)]
    pub limit: Option<Duration>,
    #[command(flatten)]
    pub common: CommonArgs,
}

pub fn run(args: &RunArgs) -> Result<(), Failure> {
    let shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    task::block_on(serve(args, shutdown))
}

/// Makes a node, with its port and its directory. That comes before the device opens, so that a second
/// daemon fails early.
pub async fn claim(config: &Config) -> Result<(Host, Persistence, Services), Failure> {
    let mut node = Host::new(config)?;
    let mut persistence = Persistence::new(node.hub.clone());
    persistence.start(Destination::open(config, None)?, |neighbors, memory| {
        node.restore(neighbors, memory)
    })?;
    let mut services = Services::new(node.hub.clone());
    services.follow(config).await?;
    tracing::info!("{}", Identity::of(config).description);
    Ok((node, persistence, services))
}

async fn serve(args: &RunArgs, mut shutdown: Shutdown) -> Result<(), Failure> {
    let mut hangups = signal(SignalKind::hangup()).context("cannot catch signals")?;
    let had_terminal = has_terminal();
    let mut config = args.common.load()?;
    let radio = Transceiver::open(&mut config)?;
    let (node, persistence, services) = claim(&config).await?;
    if config.testbed.is_some() {
        tracing::warn!("[testbed] is ignored here; it is for `rollcall testbed`");
    }
    config.warn_of_ignored_settings();
    let manager = Manager::connect(node.hub.clone())?;
    let mut output = events::output(args.common.style(), radio.source.info().total_samples)?;
    // Adding the limit to an `Instant` could overflow, which `sleep` avoids.
    let deadline = args.limit.map(|limit| sleep(limit).deadline());
    output.set_deadline(deadline);
    let task = ProtocolTask::start(node, &config, radio, output)?;
    let mut daemon = Daemon::new(task, services, persistence, config);
    manager.ready();

    let mut stop = std::pin::pin!(async {
        tokio::select! {
            () = shutdown.requested() => {}
            () = task::until(deadline) => {}
        }
    });
    let outcome = loop {
        let is_reload = async {
            tokio::select! {
                () = &mut stop => false,
                // SIGHUP also means that the terminal has closed, which stops the daemon instead of reloading it.
                _ = hangups.recv() => has_terminal() == had_terminal,
            }
        };
        let goes_on = match daemon.task.run_until(is_reload).await {
            Some(true) => {
                manager.reloading();
                let reloaded = daemon.reload(&args.common).await;
                manager.ready();
                reloaded.map(|()| true)
            }
            Some(false) => Ok(false),
            None => daemon.fall_back().await,
        };
        if !matches!(goes_on, Ok(true)) {
            break goes_on.map(drop);
        }
    };
    manager.stopping();
    let save = daemon.persistence.stop_before(&Destination::Nowhere);
    let finished = daemon.task.finish(save, daemon.services.stop()).await;
    outcome
        .and(finished)
        .map_err(|error| match error.is::<Unsupported>() {
            true => Failure::BadCall(error),
            false => Failure::Other(error),
        })
}

fn has_terminal() -> bool {
    io::stdin().is_terminal()
}
