//! `rollcall detect`: the receiver and the table over a recording.

use anyhow::Context;
use rollcall_protocol::AfterRound;

use super::load;
use crate::cli::DetectArgs;
use crate::failure::Failure;
use crate::gateway::{self, Gateway, ProtocolTask, Radio, open_recording};
use crate::shutdown::Shutdown;
use crate::source::recording::RecordingSettings;

pub fn detect(args: &DetectArgs) -> Result<(), Failure> {
    let mut shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let mut config = load(&args.common)?;
    // A bystander that hears the whole recording, and every other node in it.
    config.protocol.after_round = AfterRound::Maintain;
    config.node.id = None;
    config.record = None;
    let recording = open_recording(&RecordingSettings {
        path: args.file.clone(),
        format: args.format,
        sample_rate: args.sample_rate,
        offset_hz: args.offset,
        channel: args.channel,
    })?;
    if args.common.config.is_none() {
        config.air = recording
            .air()
            .map_err(anyhow::Error::from)?
            .unwrap_or(config.air);
    }
    let recorded_by = recording.own_node();
    let mut radio = Radio::receiving(recording, &config)?;
    radio.recorded_by = recorded_by;
    gateway::block_on(async {
        let gateway = Gateway::new(&config)?;
        let mut task = ProtocolTask::start(gateway, &config, radio, args.common.style())?;
        task.run_until(shutdown.requested()).await;
        Ok(task.finish(async {}, async {}).await?)
    })
}
