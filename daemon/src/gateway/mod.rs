//! Joins a source, the pipeline, the protocol task and the output into one running node.

mod duty;
mod echo;
mod ledger;
mod nap;
mod radio;
mod reception;
mod schedule;
mod task;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use rollcall_dsp::{Detector, Profile};
use rollcall_protocol::{Air, Discovery, Neighbor};
use tokio::sync::{mpsc, watch};

pub use ledger::{burst, stream_time};
pub use radio::{Radio, open_recording};
use schedule::Schedule;
pub use task::ProtocolTask;

use crate::config::Config;
use crate::failure::Failure;
use crate::hub::{Hub, Request};
use crate::identity::Identity;
use crate::pipeline::Counters;
use crate::snapshot::{Observer, Setup};
use ledger::Ledger;

/// From a burst on the air to a daemon's answer: its receiver's blocks, then its schedule's lead.
const ANSWER_LAG: Duration = Duration::from_millis(300);

/// The part of a node that is there before its radio opens, and outlives a change of radio.
pub struct Gateway {
    pub hub: Hub,
    ledger: Ledger,
    counters: Arc<Counters>,
    setup: watch::Sender<Setup>,
    requests: mpsc::Receiver<Request>,
}

impl Gateway {
    pub fn new(config: &Config) -> Result<Self, Failure> {
        let air = air(&config.air, config.detector.kind);
        let discovery = Discovery::new(&config.protocol, air, config.node.id);
        let ledger = Ledger::new(discovery.map_err(Failure::bad_call)?);
        let counters = Arc::<Counters>::default();
        let setup = watch::Sender::new(Setup {
            identity: Arc::new(Identity::of(config)),
            ..Setup::default()
        });
        let (hub, requests) = Hub::new(Observer {
            discovery: ledger.subscribe(),
            counters: counters.clone(),
            setup: setup.subscribe(),
            mqtt: Default::default(),
            failed_saves: Arc::default(),
        });
        Ok(Self {
            hub,
            ledger,
            counters,
            setup,
            requests,
        })
    }

    pub fn restore(&mut self, neighbors: &[Neighbor]) {
        self.ledger.restore(neighbors);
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

/// The air as the protocol sees it through `detector`.
pub fn air(profile: &Profile, detector: Detector) -> Air {
    let period_s = f64::from(profile.period_chips()) / profile.chip_rate;
    Air::new(
        stream_time(profile.slot_s()),
        stream_time(period_s),
        profile.nodes,
    )
    .with_receiver(
        detector.separable_bursts(profile),
        stream_time(profile.overlap_s()),
    )
    .with_answer_lag(ANSWER_LAG)
}
