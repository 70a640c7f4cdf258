//! One daemon of a testbed, on a thread of its own.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Context;
use rollcall_sim::shared_air::SharedAir;
use tokio::sync::{mpsc, watch};

use super::overload::Overload;
use crate::cli::client::Url;
use crate::cli::events::{self, Style};
use crate::cli::run::claim;
use crate::config::Config;
use crate::process::failure::Failure;
use crate::services::state::Destination;
use crate::task::{self, ProtocolTask, Transceiver};

/// A daemon starts this long before it joins.
const START_LEAD: Duration = Duration::from_millis(200);

pub struct Member {
    pub config: Config,
    pub air: SharedAir,
    /// Its place among the air's nodes.
    pub index: usize,
    /// The air's time zero.
    pub began: Instant,
    pub join_s: f64,
    pub leave_s: Option<f64>,
    pub style: Style,
    pub overload: Arc<Overload>,
    /// Tells the network page where it serves.
    pub url: watch::Sender<Option<Url>>,
}

impl Member {
    pub fn spawn(
        self,
        stop: watch::Receiver<bool>,
        outcomes: mpsc::UnboundedSender<Result<(), Failure>>,
    ) -> anyhow::Result<()> {
        let thread = thread::Builder::new().name(format!("node {}", self.config.receiver_name()));
        let spawned = thread.spawn(move || outcomes.send(task::block_on(self.serve(stop))));
        spawned.map(drop).context("cannot start a node's thread")
    }

    async fn serve(self, mut stop: watch::Receiver<bool>) -> Result<(), Failure> {
        let at = |time_s: f64| self.began + Duration::from_secs_f64(time_s);
        tokio::select! {
            _ = stop.wait_for(|&stop| stop) => return Ok(()),
            () = task::until(Some((at(self.join_s) - START_LEAD).into())) => {}
        }
        let config = &self.config;
        let antenna = (self.air.antenna(self.index, self.join_s)).map_err(Failure::bad_call)?;
        let radio =
            Transceiver::on_shared_air(config, at(antenna.origin_s()), antenna, !config.is_muted)?;
        let (node, mut persistence, services) = claim(config).await?;
        self.url
            .send_replace(services.http_address.and_then(Url::of_listener));
        let hub = node.hub.clone();
        let mut task = ProtocolTask::start(node, config, radio, events::output(self.style, None)?)?;
        task.run_until(async {
            tokio::select! {
                _ = stop.wait_for(|&stop| stop) => {}
                () = task::until(self.leave_s.map(|leave_s| at(leave_s).into())) => {}
                () = self.overload.watch(&hub) => {}
            }
        })
        .await;
        self.overload.add_up(&hub);
        let save = persistence.stop_before(&Destination::Nowhere);
        Ok(task.finish(save, services.stop()).await?)
    }
}
