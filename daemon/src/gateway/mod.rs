//! Joins a source, the pipeline, the protocol task, the output and HTTP into one running node.

mod ledger;
mod schedule;
mod task;

use std::future::pending;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use rollcall_dsp::{Input, Profile, Receiver};
use rollcall_protocol::{Air, Discovery};

pub use schedule::Schedule;

use crate::config::Config;
use crate::failure::Failure;
use crate::http;
use crate::output::{Output, Progress, Style};
use crate::pipeline::{Counters, Pipeline};
use crate::recorder::Recorder;
use crate::shutdown::Shutdown;
use crate::snapshot::Observer;
use crate::source::Source;
use ledger::{Ledger, stream_time};
use task::ProtocolTask;

/// An open source, and the schedule of its transmitter if it has one.
pub struct Radio {
    pub source: Box<dyn Source>,
    pub schedule: Option<Schedule>,
}

impl Radio {
    pub fn receiving(source: impl Source + 'static) -> Self {
        Self {
            source: Box::new(source),
            schedule: None,
        }
    }
}

/// A node that is ready to run.
pub struct Gateway {
    radio: Radio,
    receiver: Receiver,
    discovery: Discovery,
    recorder: Recorder,
    style: Style,
}

impl Gateway {
    pub fn new(config: &Config, radio: Radio, style: Style) -> Result<Self, Failure> {
        let info = radio.source.info();
        let mut input = Input::new(info.sample_rate);
        input.offset_hz = info.offset_hz;
        input.real = info.real;
        let receiver = Receiver::new(&config.air, &input, &config.detector);
        let discovery = Discovery::new(&config.protocol, air(&config.air), config.node.id);
        Ok(Self {
            radio,
            receiver: receiver.map_err(Failure::bad_call)?,
            discovery: discovery.map_err(Failure::bad_call)?,
            recorder: Recorder::start(config, info)?,
            style,
        })
    }

    /// Runs until the stream or the protocol ends, `limit` has passed, or a signal comes.
    pub fn run(
        self,
        listener: Option<TcpListener>,
        limit: Option<Duration>,
        mut shutdown: Shutdown,
    ) -> anyhow::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .context("cannot start the protocol task")?;
        let recorder = self.recorder.clone();
        let outcome = runtime.block_on(async {
            let task = self.start(listener)?;
            task.run(async {
                tokio::select! {
                    () = shutdown.requested() => {}
                    () = elapsed(limit) => {}
                }
            })
            .await
        });
        recorder.finish();
        outcome
    }

    fn start(self, listener: Option<TcpListener>) -> anyhow::Result<ProtocolTask> {
        let Radio { source, schedule } = self.radio;
        let info = source.info();
        let counters = Arc::<Counters>::default();
        let ledger = Ledger::new(self.discovery);
        if let Some(listener) = listener {
            let observer = Observer {
                discovery: ledger.subscribe(),
                counters: counters.clone(),
                recorder: self.recorder.clone(),
            };
            http::spawn(listener, observer).context("cannot serve HTTP")?;
        }
        let progress = Progress::new(info.total_samples);
        Ok(ProtocolTask {
            output: Output::start(self.style, &progress)?,
            pipeline: Pipeline::start(
                source,
                self.receiver.into_stages(),
                &counters,
                self.recorder.tap(),
            )?,
            recorder: self.recorder,
            info,
            counters,
            ledger,
            schedule,
            progress,
            nap: None,
            has_dropped_events: false,
        })
    }
}

async fn elapsed(limit: Option<Duration>) {
    match limit {
        Some(limit) => tokio::time::sleep(limit).await,
        None => pending().await,
    }
}

fn air(profile: &Profile) -> Air {
    let period_s = f64::from(profile.period_chips()) / profile.chip_rate;
    Air::new(
        stream_time(profile.slot_s()),
        stream_time(period_s),
        profile.nodes,
    )
}
