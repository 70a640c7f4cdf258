//! `rollcall synth`: writes a signal as SigMF, with the truth about it.

mod signal;

use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use clap::{Args, Subcommand};
use num_complex::Complex32;
use rollcall_dsp::{Input, Modulation, Receiver, SetupError};
use rollcall_recordings::SampleFormat;
use rollcall_recordings::sigmf::{GrowingList, Header, Pair, Writer};

use self::signal::{LoopedBeacon, Network, Signal};
use super::flags::parse_whole;
use super::print;
use crate::cli::flags::SetArgs;
use crate::cli::mixer::shift;
use crate::cli::progress::Progress;
use crate::config::Config;
use crate::process::failure::{Failure, printable};
use crate::process::shutdown::Shutdown;
use rollcall_files::units;

const BLOCK_SAMPLES: u64 = 1 << 15;
const DISK_FULL_REMEDY: &str = "make room, or write less or elsewhere";

#[derive(Debug, Subcommand)]
pub enum SynthSubject {
    /// One slot with one node's burst in it, to send once or in a loop
    Beacon {
        /// Whose beacon [default: the config's node id]
        #[arg(long, value_name = "ID", value_parser = parse_whole::<u32>)]
        node: Option<u32>,
        #[command(flatten)]
        output: SynthArgs,
    },
    /// What a listener hears of the config's simulated network, or of the built-in one
    Network {
        /// How much to write, such as 500ms or 2min
        #[arg(long = "for", value_name = "DURATION", default_value = "1s")]
        #[arg(value_parser = units::duration)]
        length: Duration,
        /// Decides all that is random [default: the config's, or 1]
        #[arg(long, value_parser = parse_whole::<u64>)]
        seed: Option<u64>,
        #[command(flatten)]
        output: SynthArgs,
    },
}

#[derive(Debug, Args)]
pub struct SynthArgs {
    /// Writes NAME.sigmf-data and NAME.sigmf-meta
    pub name: PathBuf,
    /// A TOML file of settings
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    #[command(flatten)]
    pub set: SetArgs,
    /// How to store the samples: a complex SigMF datatype such as ci8, ci16_le or cf32_le
    #[arg(long, value_name = "DATATYPE", default_value = "cf32_le")]
    pub format: SampleFormat,
    /// Samples a second [default: the config's, or twice the chip rate]
    #[arg(long, value_name = "HZ", allow_hyphen_values = true)]
    #[arg(value_parser = units::sample_rate)]
    pub sample_rate: Option<f64>,
    /// Where to put the channel, from the recording's centre
    #[arg(
        long,
        value_name = "HZ",
        default_value_t = 0.0,
        allow_hyphen_values = true
    )]
    #[arg(value_parser = units::frequency)]
    pub offset: f64,
    /// Replace a recording of that name
    #[arg(long)]
    pub force: bool,
}

pub fn synth(subject: &SynthSubject) -> Result<(), Failure> {
    let shutdown = Shutdown::on_signals().context("cannot catch signals")?;
    let (SynthSubject::Beacon { output, .. } | SynthSubject::Network { output, .. }) = subject;
    let (header, mut signal) = prepare(subject, output).map_err(Failure::BadCall)?;
    let pair = Pair::named(&output.name);
    check_room(&pair, &header, signal.length())?;
    let writer = create(&pair, &header, output)?;
    let written = write(writer, &header, signal.as_mut(), &shutdown).map_err(|error| {
        // Half a recording would stand in the way of the next try.
        let _ = pair.remove();
        anyhow!("cannot write {:?}: {error}; {DISK_FULL_REMEDY}", pair.data)
    })?;
    if written.clipped > 0 {
        tracing::warn!(
            "{} samples were clipped at full scale; lower noise_dbfs in [sim], or use cf32_le",
            written.clipped
        );
    }
    print(format_args!(
        "{}: {} samples of {} at {} a second, {} {}",
        printable(&pair.meta.display().to_string()),
        written.samples,
        header.format,
        header.sample_rate,
        written.bursts,
        if written.bursts == 1 {
            "burst"
        } else {
            "bursts"
        },
    ))
}

/// Checks everything that can be checked before a file is touched.
fn prepare(
    subject: &SynthSubject,
    output: &SynthArgs,
) -> anyhow::Result<(Header, Box<dyn Signal>)> {
    ensure!(
        !output.format.is_real(),
        "--format {} is real, and a beacon is complex; use {}",
        output.format,
        output.format.with_real(false)
    );
    let mut config = output.set.load(output.config.as_deref())?;
    let sample_rate = sample_rate(output, &config)?;
    let signal: Box<dyn Signal> = match *subject {
        SynthSubject::Beacon { node, .. } => {
            let node = (node.or(config.fixed_id()))
                .context("no node is named; add one, as in --node 3")?;
            Box::new(LoopedBeacon::new(&config.air, node, sample_rate)?)
        }
        SynthSubject::Network { length, seed, .. } => {
            config.sim.seed = seed.unwrap_or(config.sim.seed);
            Box::new(Network::new(&config, length, sample_rate)?)
        }
    };
    let header = Header {
        description: signal.description(),
        format: output.format,
        sample_rate,
        offset_hz: output.offset,
        frequency_hz: None,
        own_node: None,
        air: config.air,
    };
    Ok((header, signal))
}

fn sample_rate(output: &SynthArgs, config: &Config) -> anyhow::Result<f64> {
    let sample_rate = (output.sample_rate).map_or_else(|| config.live_sample_rate(), Ok)?;
    let mut input = Input::new(sample_rate);
    input.offset_hz = output.offset;
    Receiver::validate(&config.air, Some(&input), &config.detector).map_err(
        |error| match error {
            SetupError::Offset { .. } => anyhow!("--offset: {error}"),
            _ => anyhow!("--sample-rate: {error}"),
        },
    )?;
    let width_hz = match config.air.modulation {
        Modulation::Psk => config.air.chip_rate,
        _ => config.air.bandwidth_hz(),
    };
    let needed = 2.0 * output.offset.abs() + width_hz;
    ensure!(
        sample_rate >= needed || output.offset == 0.0,
        "--offset puts part of the channel outside the sampled band; \
         lower it, or use a --sample-rate of {needed} or more"
    );
    Ok(sample_rate)
}

/// Refuses at once what would fill the disk first and fail later.
fn check_room(pair: &Pair, header: &Header, length: u64) -> anyhow::Result<()> {
    let directory = Path::new(".").join(pair.data.with_file_name(""));
    // A directory that cannot be asked gets its own message when the file is created.
    let Ok(disk) = rustix::fs::statvfs(&directory) else {
        return Ok(());
    };
    let replaced_bytes = pair.data.metadata().map_or(0, |file| file.len());
    let free_mb = (disk.f_bavail as f64 * disk.f_frsize as f64 + replaced_bytes as f64) / 1e6;
    let needed_mb = length as f64 * header.format.bytes_per_sample() as f64 / 1e6;
    // Some file systems report no size at all.
    ensure!(
        needed_mb <= free_mb || disk.f_blocks == 0,
        "{:?} needs {needed_mb:.0} MB, and its disk has {free_mb:.0} MB free; {DISK_FULL_REMEDY}",
        pair.data
    );
    Ok(())
}

fn create(pair: &Pair, header: &Header, output: &SynthArgs) -> Result<Writer, Failure> {
    if output.name.is_dir() {
        let name = &output.name;
        let example = name.join("capture");
        return Err(Failure::BadCall(anyhow!(
            "{name:?} is a directory; name a recording, as in {example:?}"
        )));
    }
    if let Some(path) = pair.existing().next().filter(|_| !output.force) {
        return Err(Failure::BadCall(anyhow!(
            "{path:?} exists; choose another name, or replace it with --force"
        )));
    }
    let cleared = if output.force { pair.remove() } else { Ok(()) };
    let created =
        cleared.and_then(|()| Writer::create(pair.clone(), header, GrowingList::Annotations));
    created.map_err(|error| {
        let line = anyhow!(
            "cannot create {:?}: {error}; check its directory",
            pair.data
        );
        match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::NotADirectory => Failure::BadCall(line),
            _ => Failure::Other(line),
        }
    })
}

#[derive(Default)]
struct Written {
    samples: u64,
    bursts: u64,
    clipped: usize,
}

/// Writes all of `signal`, or what there is when SIGTERM or SIGINT comes.
fn write(
    mut writer: Writer,
    header: &Header,
    signal: &mut dyn Signal,
    shutdown: &Shutdown,
) -> io::Result<Written> {
    let length = signal.length();
    let mut progress = Progress::new(Some(length));
    let (mut written, mut block) = (Written::default(), Vec::new());
    while written.samples < length && !shutdown.is_requested() {
        block.clear();
        block.resize(
            BLOCK_SAMPLES.min(length - written.samples) as usize,
            Complex32::ZERO,
        );
        let bursts = signal.fill(written.samples, &mut block);
        shift(
            &mut block,
            written.samples,
            header.offset_hz / header.sample_rate,
        );
        writer.write(&block)?;
        written.bursts += bursts.len() as u64;
        writer.add_bursts(bursts)?;
        if header.format.is_integer() {
            written.clipped += block
                .iter()
                .filter(|x| x.re.abs().max(x.im.abs()) > 1.0)
                .count();
        }
        written.samples = writer.samples();
        progress.set_position(written.samples);
    }
    writer.finish()?;
    Ok(written)
}
