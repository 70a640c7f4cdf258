//! `rollcall detect`: the receiver and the table over a recording.

use std::cell::RefCell;
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::Context;
use clap::Args;
use rollcall_protocol::AfterRound;
use rollcall_recordings::{RecordingSettings, SampleFormat};

use super::events;
use super::export::ExportArgs;
use super::flags::{CommonArgs, parse_whole};
use crate::cli::export::Exports;
use crate::config::units;
use crate::node;
use crate::node::{Node, ProtocolTask, Transceiver, open_recording};
use crate::process::failure::Failure;
use crate::process::shutdown::Shutdown;
use crate::source::Source;

#[derive(Debug, Args)]
pub struct DetectArgs {
    /// A SigMF, WAV or raw recording, plain or compressed with gzip or zstd; - is standard input
    pub file: PathBuf,
    /// How samples are stored: a SigMF datatype such as cu8, ci16_le or cf32_le [default: what the file or its name says]
    #[arg(long, value_name = "DATATYPE")]
    pub format: Option<SampleFormat>,
    /// Samples a second [default: what the file or its name says]
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    #[arg(value_parser = units::sample_rate)]
    pub sample_rate: Option<f64>,
    /// Where the channel lies in the recording, from its centre [default: the metadata's, or 0]
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    #[arg(value_parser = units::frequency)]
    pub offset: Option<f64>,
    /// Which channel to read of a recording that has several [default: 0]
    #[arg(long, value_name = "N", value_parser = parse_whole::<usize>)]
    pub channel: Option<usize>,
    #[command(flatten)]
    pub common: CommonArgs,
    #[command(flatten)]
    pub exports: ExportArgs,
}

pub fn detect(args: &DetectArgs) -> Result<(), Failure> {
    let mut shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let mut config = args.common.load()?;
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
        recording.defer_warning(format!(
            "offset_hz in the config is for `run`; if it holds for this recording, give --offset={hz}"
        ));
    }
    let recorded_by = recording.own_node();
    let mut radio = Transceiver::replaying(recording, &mut config)?;
    radio.recorded_by = recorded_by;
    let config_file = args.common.config.as_deref();
    let exports = Exports::open(&args.exports, &storage, info, config_file, &config.air);
    let exports = Rc::new(RefCell::new(exports.map_err(Failure::BadCall)?));
    node::block_on(async {
        let node = Node::new(&config)?;
        let output = events::output(args.common.style(), info.total_samples)?;
        let mut task = ProtocolTask::start(node, &config, radio, output)?;
        if !exports.borrow().is_empty() {
            let exports = exports.clone();
            task.set_report_hook(move |gaps, report| exports.borrow_mut().add(gaps, report));
        }
        let interruption = task.run_until(shutdown.requested()).await;
        let ended = task.finish(async {}, async {}).await;
        let is_whole = interruption.is_none() && ended.is_ok();
        Ok(ended.and(exports.borrow_mut().finish(is_whole))?)
    })
}
