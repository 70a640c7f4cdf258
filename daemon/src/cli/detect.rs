//! `rollcall detect`: the receiver and the table over a recording.

use std::cell::RefCell;
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::Context;
use clap::Args;
use rollcall_protocol::AfterRound;
use rollcall_recordings::{RecordingSettings, SampleFormat, Storage};

use super::events;
use super::export::ExportArgs;
use super::flags::{CommonArgs, parse_whole};
use crate::cli::export::{Exports, Provenance};
use crate::process::failure::Failure;
use crate::process::shutdown::Shutdown;
use crate::source::Source;
use crate::task;
use crate::task::{Host, ProtocolTask, Transceiver, open_recording};
use rollcall_files::units;

/// A radio gives a rate near the one asked for, and `ppm` moves it further.
const RATE_TOLERANCE: f64 = 2e-3;

#[derive(Debug, Args)]
pub struct DetectArgs {
    /// A recording, such as SigMF, WAV or raw samples, plain or compressed with gzip or zstd; - is standard input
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
    /// Swap I and Q, which undoes an inverted spectrum, before --offset is applied
    #[arg(long)]
    pub swap_iq: bool,
    /// Which channel to read of a recording that has several [default: 0]
    #[arg(long, value_name = "N", value_parser = parse_whole::<usize>)]
    pub channel: Option<usize>,
    /// How many channels take turns in a raw file, as a bladeRF writes two [default: 1]
    #[arg(long, value_name = "N", value_parser = parse_whole::<usize>)]
    pub channels: Option<usize>,
    #[command(flatten)]
    pub common: CommonArgs,
    #[command(flatten)]
    pub exports: ExportArgs,
}

pub fn detect(args: &DetectArgs) -> Result<(), Failure> {
    let mut shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let mut config = args.common.load()?;
    // Act as a passive listener, which hears the whole recording and every other node in it.
    config.protocol.after_round = AfterRound::Maintain;
    config.keys().map_err(Failure::BadCall)?;
    config.node.id = config.node.id.filter(|_| config.picks_code());
    config.record = None;
    let configured = config.recording_at(args.file.clone());
    let mut recording = open_recording(&RecordingSettings {
        format: args.format,
        sample_rate: args.sample_rate,
        offset_hz: args.offset,
        channel: args.channel,
        channels: args.channels,
        swap_iq: args.swap_iq || configured.swap_iq,
        ..configured.clone()
    })?;
    let (storage, info) = (recording.storage(), recording.info());
    for warning in unused_settings(args, &configured, &storage) {
        recording.defer_warning(warning);
    }
    let provenance = Provenance::of(&recording, configured.frequency_hz);
    let mut radio = Transceiver::replaying(recording, &mut config)?;
    let config_file = args.common.config.as_deref();
    let exports = Exports::open(
        &args.exports,
        &storage,
        info,
        provenance,
        config_file,
        &config,
    );
    let exports = exports.map_err(Failure::BadCall)?;
    radio.residuals = exports.residual_inlet();
    let exports = Rc::new(RefCell::new(exports));
    task::block_on(async {
        let node = Host::new(&config)?;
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

/// Warns of the keys that flags stand in for here, where the recording is read otherwise.
fn unused_settings(
    args: &DetectArgs,
    configured: &RecordingSettings,
    used: &Storage,
) -> Vec<String> {
    let format =
        (configured.format).filter(|&format| args.format.is_none() && format != used.format);
    let rate = (configured.sample_rate).filter(|&rate| {
        args.sample_rate.is_none() && (rate / used.nominal_sample_rate - 1.0).abs() > RATE_TOLERANCE
    });
    let offset =
        (configured.offset_hz).filter(|&hz| args.offset.is_none() && hz != used.nominal_offset_hz);
    let channel =
        (configured.channel).filter(|&n| args.channel.is_none() && n > 0 && n < used.channels);
    let channels = (configured.channels).filter(|&n| args.channels.is_none() && n != used.channels);
    let flags = [
        ("channels", channels.map(|n| format!("--channels={n}"))),
        ("format", format.map(|format| format!("--format={format}"))),
        (
            "sample_rate",
            rate.map(|rate| format!("--sample-rate={rate}")),
        ),
        ("offset_hz", offset.map(|hz| format!("--offset={hz}"))),
        ("channel", channel.map(|n| format!("--channel={n}"))),
    ];
    let warn = |(key, flag): (&str, Option<String>)| {
        Some(format!(
            "{key} in the config is for `run`; if it holds for this recording, give {}",
            flag?
        ))
    };
    flags.into_iter().filter_map(warn).collect()
}
