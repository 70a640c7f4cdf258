//! The commands that talk to a running daemon, and how they find it.

pub mod discover;
pub mod neighbors;
pub mod status;
mod watch;

use std::path::{self, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow};
use clap::Args;

use crate::cli::client::{Client, Endpoint, Url};
use crate::cli::flags::SetArgs;
use crate::config::Config;
use crate::process::failure::Failure;
use crate::process::shutdown::Shutdown;
pub use discover::{DiscoverArgs, discover};
pub use neighbors::neighbors;
pub use status::status;
pub use watch::{WatchArgs, watch};

#[derive(Debug, Args)]
pub struct DaemonArgs {
    /// The daemon that runs with this TOML file [default: your own on the default port, or the service]
    #[arg(long, value_name = "FILE", group = "daemon")]
    config: Option<PathBuf>,
    #[command(flatten)]
    set: SetArgs,
    /// The daemon that has this control socket
    #[arg(long, value_name = "PATH", group = "daemon")]
    socket: Option<PathBuf>,
    /// How long to wait for the daemon to answer
    #[arg(long, value_name = "DURATION", default_value = "10s")]
    #[arg(value_parser = rollcall_files::units::duration)]
    timeout: Duration,
}

#[derive(Debug, Args)]
pub struct QueryArgs {
    /// The daemon that serves HTTP here, such as http://127.0.0.1:9789
    #[arg(long, group = "daemon")]
    url: Option<Url>,
    #[command(flatten)]
    daemon: DaemonArgs,
    /// Write JSON, as the daemon's HTTP routes give it
    #[arg(long)]
    json: bool,
}

impl DaemonArgs {
    /// Connects at the first of the daemon's endpoints that `suits` the command.
    async fn connect(&self, suits: fn(&Endpoint) -> bool) -> Result<Client, Failure> {
        let mut candidates = self.candidates().map_err(Failure::BadCall)?;
        candidates.retain(suits);
        if candidates.is_empty() {
            return Err(Failure::BadCall(anyhow!(
                "a daemon on port 0 cannot be found from its config; set `socket` under [control]"
            )));
        }
        Ok(Client::connect(&candidates, self.timeout).await?)
    }

    /// The endpoints of each node, if the config is a testbed's.
    fn testbed_members(&self) -> anyhow::Result<Vec<Vec<Endpoint>>> {
        let of_node = |node: &Config| {
            let name = node.receiver_name();
            anyhow::ensure!(
                node.http.listen.port() != 0,
                "node {name} has no port of its own; give it one with `listen`"
            );
            Ok(Endpoint::candidates(node, None)
                .into_iter()
                .take(1)
                .collect())
        };
        let nodes = self.set.load(self.config.as_deref())?.testbed_nodes()?;
        nodes.iter().map(of_node).collect()
    }

    fn candidates(&self) -> anyhow::Result<Vec<Endpoint>> {
        if let Some(path) = &self.socket {
            return Ok(vec![Endpoint::socket(path.clone())]);
        }
        let config = self.set.load(self.config.as_deref())?;
        anyhow::ensure!(
            config.testbed.is_none(),
            "this config is a testbed's, with a daemon for each node; ask one with --url, or all with `rollcall survey`"
        );
        let file = self.config.as_ref().map(path::absolute).transpose()?;
        Ok(Endpoint::candidates(&config, file.as_deref()))
    }
}

impl QueryArgs {
    async fn connect(&self) -> Result<Client, Failure> {
        match self.url.clone().map(Endpoint::Http) {
            Some(url) => Ok(Client::connect(&[url], self.daemon.timeout).await?),
            None => self.daemon.connect(|_| true).await,
        }
    }
}

/// Runs `command` to its end, or until SIGINT or SIGTERM.
pub fn run(command: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    let mut shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = (builder.enable_all().build()).context("cannot start the client")?;
    let outcome = runtime.block_on(async {
        tokio::select! {
            outcome = command => outcome,
            () = shutdown.requested() => Ok(()),
        }
    });
    // A name lookup that timed out may still be running.
    runtime.shutdown_background();
    outcome
}

/// The same JSON on one line, without the control characters that JSON allows and terminals obey.
fn printable_json(json: &str) -> String {
    let mut line = String::with_capacity(json.len());
    for character in json.trim().chars() {
        match character {
            '\n' | '\r' | '\t' => line.push(' '),
            _ if character.is_control() => line += &format!("\\u{:04x}", u32::from(character)),
            _ => line.push(character),
        }
    }
    line
}
