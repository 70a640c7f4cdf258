//! Joins a source, the pipeline, the protocol task and the output into one running node.

mod clock;
mod diagnosis;
mod output;
mod protocol_task;
mod published;
mod reception;
mod sleep;
mod transceiver;

use std::sync::Arc;

use anyhow::Context;
use rollcall_node::Node;
use rollcall_protocol::Neighbor;
use rollcall_protocol::network::Memory;
use tokio::sync::{mpsc, watch};

use crate::config::Config;
use crate::process::failure::Failure;
use crate::status::counters::Counters;
use crate::status::hub::{Hub, Request};
use crate::status::identity::Identity;
use crate::status::snapshot::{Observer, Setup};
pub use clock::until;
pub use output::{Output, Printer};
pub use protocol_task::ProtocolTask;
use published::PublishedNode;
pub use transceiver::{Transceiver, open_recording};

/// A node and its hub. They are there before its radio opens, and outlive a change of radio.
pub struct Host {
    pub hub: Hub,
    published: PublishedNode,
    counters: Arc<Counters>,
    setup: watch::Sender<Setup>,
    requests: mpsc::Receiver<Request>,
}

impl Host {
    pub fn new(config: &Config) -> Result<Self, Failure> {
        let node = Node::new(&config.node_settings().map_err(Failure::BadCall)?)
            .map_err(Failure::bad_call)?;
        let published = PublishedNode::new(node);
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

    pub fn restore(&mut self, neighbors: &[Neighbor], memory: Option<&Memory>) {
        self.published.restore(neighbors, memory);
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
