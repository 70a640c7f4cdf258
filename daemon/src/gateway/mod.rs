//! Joins a source, the pipeline, the protocol task, the output and HTTP into one running node.

mod duty;
mod echo;
mod ledger;
mod schedule;
mod task;

use std::future::pending;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use rollcall_dsp::{Detector, Profile, Receiver};
use rollcall_protocol::{Air, Discovery};

pub use ledger::{burst, stream_time};
pub use schedule::Schedule;

use crate::config::{Config, HttpTable};
use crate::failure::Failure;
use crate::http;
use crate::hub::Hub;
use crate::output::{Output, Progress, Style};
use crate::pipeline::{Counters, Pipeline, ReceiverSettings};
use crate::recorder::Recorder;
use crate::shutdown::Shutdown;
use crate::snapshot::Observer;
use crate::source::Source;
use echo::EchoFilter;
use ledger::Ledger;
use task::ProtocolTask;

/// From a burst on the air to a daemon's answer: its receiver's blocks, then its schedule's lead.
const ANSWER_LAG: Duration = Duration::from_millis(300);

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
    receiver: ReceiverSettings,
    echo: Option<EchoFilter>,
    discovery: Discovery,
    recorder: Recorder,
    style: Style,
}

impl Gateway {
    pub fn new(config: &Config, radio: Radio, style: Style) -> Result<Self, Failure> {
        let info = radio.source.info();
        Receiver::validate(&config.air, Some(&info.input()), &config.detector)
            .map_err(Failure::bad_call)?;
        let discovery = Discovery::new(
            &config.protocol,
            air(&config.air, config.detector.kind),
            config.node.id,
        );
        let sender = config.node.id.filter(|_| radio.schedule.is_some());
        Ok(Self {
            radio,
            receiver: config.receiver(),
            echo: (config.node.id).map(|id| EchoFilter::new(id, config.air.burst_s())),
            discovery: discovery.map_err(Failure::bad_call)?,
            recorder: Recorder::start(config, info, sender)?,
            style,
        })
    }

    /// Leaves out the bursts of `node`, which made the recording that is the source.
    pub fn ignore_recorder(&mut self, node: u32) {
        self.echo = Some(EchoFilter::for_replay(
            node,
            self.receiver.profile.burst_s(),
        ));
    }

    /// Runs until the stream or the protocol ends, `limit` has passed, or a signal comes.
    pub fn run(
        self,
        listener: Option<(TcpListener, &HttpTable)>,
        limit: Option<Duration>,
        mut shutdown: Shutdown,
    ) -> anyhow::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .context("cannot start the protocol task")?;
        let recorder = self.recorder.clone();
        let outcome = runtime.block_on(async {
            let task = self.start()?;
            let serve = |(listener, settings)| http::start(listener, settings, task.hub.clone());
            let _http = listener.map(serve).transpose()?;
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

    fn start(self) -> anyhow::Result<ProtocolTask> {
        let Radio { source, schedule } = self.radio;
        let (info, monitor) = (source.info(), source.monitor());
        let counters = Arc::<Counters>::default();
        let ledger = Ledger::new(self.discovery);
        let (hub, requests) = Hub::new(Observer {
            identity: Arc::default(),
            discovery: ledger.subscribe(),
            counters: counters.clone(),
            monitor: monitor.clone(),
            recorder: self.recorder.clone(),
        });

        let progress = Progress::new(info.total_samples);
        Ok(ProtocolTask {
            output: Output::start(self.style, &progress)?,
            pipeline: Pipeline::start(source, self.receiver, &counters, self.recorder.tap())?,
            recorder: self.recorder,
            info,
            counters,
            ledger,
            hub,
            requests,
            schedule,
            monitor,
            echo: self.echo,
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
