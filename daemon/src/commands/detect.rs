//! `rollcall detect`: the receiver and the table over a recording.

use std::cell::RefCell;
use std::rc::Rc;

use anyhow::Context;
use rollcall_protocol::AfterRound;

use super::load;
use crate::cli::DetectArgs;
use crate::export::Exports;
use crate::failure::Failure;
use crate::gateway::{self, Gateway, ProtocolTask, Radio, open_recording};
use crate::shutdown::Shutdown;
use crate::source::Source;
use crate::source::recording::RecordingSettings;

pub fn detect(args: &DetectArgs) -> Result<(), Failure> {
    let mut shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let mut config = load(&args.common)?;
    // A bystander that hears the whole recording, and every other node in it.
    config.protocol.after_round = AfterRound::Maintain;
    config.node.id = None;
    config.record = None;
    let mut recording = open_recording(&RecordingSettings {
        path: args.file.clone(),
        format: args.format,
        sample_rate: args.sample_rate,
        offset_hz: args.offset,
        channel: args.channel,
        frequency_hz: config.channel_frequency_hz(),
    })?;
    let (storage, info) = (recording.storage(), recording.info());
    let unused_hz =
        (config.offset_hz()).filter(|&hz| args.offset.is_none() && hz != info.offset_hz);
    if let Some(hz) = unused_hz {
        recording.doubt(format!(
            "offset_hz in the config is for `run`; if it holds for this recording, give --offset={hz}"
        ));
    }
    let recorded_by = recording.own_node();
    let mut radio = Radio::replaying(recording, &mut config)?;
    radio.recorded_by = recorded_by;
    let config_file = args.common.config.as_deref();
    let exports = Exports::open(&args.exports, &storage, info, config_file, &config.air);
    let exports = Rc::new(RefCell::new(exports.map_err(Failure::BadCall)?));
    gateway::block_on(async {
        let gateway = Gateway::new(&config)?;
        let mut task = ProtocolTask::start(gateway, &config, radio, args.common.style())?;
        if !exports.borrow().is_empty() {
            let exports = exports.clone();
            task.set_witness(move |gaps, report| exports.borrow_mut().add(gaps, report));
        }
        let interruption = task.run_until(shutdown.requested()).await;
        let ended = task.finish(async {}, async {}).await;
        let is_whole = interruption.is_none() && ended.is_ok();
        Ok(ended.and(exports.borrow_mut().finish(is_whole))?)
    })
}
