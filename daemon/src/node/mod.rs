//! Joins a source, the pipeline, the protocol task and the output into one running node.

mod advice;
mod clock;
mod diagnosis;
mod discovery;
mod duty_cycle;
mod output;
mod reception;
mod schedule;
mod self_interference;
mod sleep;
mod task;
mod transceiver;
mod translation;

use std::sync::Arc;

use anyhow::Context;
use rollcall_protocol::{Discovery, Neighbor};
use rollcall_sim::coupling::air;
use tokio::sync::{mpsc, watch};

use crate::config::Config;
use crate::process::failure::Failure;
use crate::status::counters::Counters;
use crate::status::hub::{Hub, Request};
use crate::status::identity::Identity;
use crate::status::snapshot::{Observer, Setup};
pub use clock::until;
use discovery::PublishedDiscovery;
pub use output::{Output, Printer};
use schedule::Schedule;
pub use task::ProtocolTask;
pub use transceiver::{Transceiver, open_recording};

/// The part of a node that is there before its radio opens, and outlives a change of radio.
pub struct Node {
    pub hub: Hub,
    published: PublishedDiscovery,
    counters: Arc<Counters>,
    setup: watch::Sender<Setup>,
    requests: mpsc::Receiver<Request>,
}

impl Node {
    pub fn new(config: &Config) -> Result<Self, Failure> {
        let air = air(&config.air, config.detector.kind);
        let discovery = Discovery::new(&config.protocol, air, config.node.id);
        let published = PublishedDiscovery::new(discovery.map_err(Failure::bad_call)?, config);
        let counters = Arc::<Counters>::default();
        let setup = watch::Sender::new(Setup {
            identity: Arc::new(Identity::of(config)),
            ..Setup::default()
        });
        let (hub, requests) = Hub::new(Observer {
            discovery: published.subscribe(),
            channels: published.subscribe_to_channels(),
            counters: counters.clone(),
            setup: setup.subscribe(),
            mqtt: Default::default(),
            failed_saves: Arc::default(),
            failed_hooks: Arc::default(),
        });
        Ok(Self {
            hub,
            published,
            counters,
            setup,
            requests,
        })
    }

    pub fn restore(&mut self, neighbors: &[Neighbor]) {
        self.published.restore(neighbors);
    }
}

/// Runs `work` on this thread, and does not wait for whatever it leaves blocked on another.
pub fn block_on(work: impl Future<Output = Result<(), Failure>>) -> Result<(), Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .context("cannot start the protocol task")?;
    let outcome = runtime.block_on(work);
    runtime.shutdown_background();
    outcome
}
