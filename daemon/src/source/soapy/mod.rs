//! A SoapySDR radio as a source.
//!
//! Drivers hang, abort and cache dead devices, so the device lives in a child process of this
//! same binary. `host` and `device` run there, the rest in the daemon, and `wire` joins them.

pub mod chatter;
#[cfg(feature = "soapy")]
mod device;
#[allow(dead_code)]
pub mod drivers;
#[allow(dead_code)]
pub mod fit;
#[cfg(feature = "soapy")]
mod host;
mod process;
mod settings;
mod timeline;
mod wire;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use num_complex::Complex32;

#[cfg(feature = "soapy")]
pub use self::host::take_socket;
use self::process::HostProcess;
pub use self::settings::{PathSettings, SoapySettings, TransmitSettings, driver_in, validate_args};
use self::timeline::Timeline;
use self::wire::{Command, Frame, Notice};
use super::{Chunk, GapCause, Source, StreamInfo};

/// The hidden subcommand that must call [`serve`].
pub const HOST_SUBCOMMAND: &str = "radio-host";

const READ_PATIENCE: Duration = Duration::from_millis(100);
/// Long enough for a radio to load its FPGA and calibrate.
const START_LIMIT: Duration = Duration::from_secs(60);
const STALL_LIMIT: Duration = Duration::from_millis(2500);

/// Runs the child process's side, until the daemon hangs up.
pub fn serve() -> Result<()> {
    #[cfg(feature = "soapy")]
    return host::serve();
    #[cfg(not(feature = "soapy"))]
    bail!(settings::NOT_BUILT)
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Streaming,
    Paused,
    /// Samples from before the pause may still arrive.
    Resuming,
}

/// A receiving radio. Dropping it ends its child process within about a second.
pub struct SoapySource {
    host: HostProcess,
    sample_rate: f64,
    timeline: Timeline,
    state: State,
    /// A gap's length is known only once the samples after it arrive.
    open_gap: Option<GapCause>,
    after_gap: Option<Vec<Complex32>>,
    /// Time spent waiting since the last sample.
    silence: Duration,
}

impl SoapySource {
    /// Opens, tunes and starts the radio, which can take many seconds.
    pub fn open(settings: &SoapySettings) -> Result<Self> {
        settings.validate()?;
        let mut host = HostProcess::spawn().context("cannot start the radio's process")?;
        let sample_rate = start(&mut host, settings)
            .with_context(|| format!("cannot open the radio {:?}", settings.args))?;
        if sample_rate != settings.sample_rate {
            tracing::info!(
                "the radio gives {sample_rate} samples a second, not the {} asked for",
                settings.sample_rate
            );
        }
        Ok(Self {
            host,
            sample_rate,
            timeline: Timeline::new(sample_rate),
            state: State::Streaming,
            open_gap: None,
            after_gap: None,
            silence: Duration::ZERO,
        })
    }

    /// Takes in one frame, and returns what the reader should hear of it.
    fn handle(&mut self, frame: Frame<Notice>, buffer: &mut Vec<Complex32>) -> Option<Chunk> {
        match (self.state, frame.message) {
            (State::Streaming, Notice::Samples { read_at }) => {
                self.silence = Duration::ZERO;
                let count = frame.samples.len() as u64;
                let Some(cause) = self.open_gap.take() else {
                    self.timeline.advance(count, read_at);
                    *buffer = frame.samples;
                    return Some(Chunk::Samples);
                };
                let samples = self.timeline.advance_over_gap(count, read_at);
                self.after_gap = Some(frame.samples);
                return Some(Chunk::Gap { samples, cause });
            }
            (State::Streaming, Notice::Overflow) => {
                self.open_gap.get_or_insert(GapCause::Overflow);
            }
            (State::Resuming, Notice::Resumed) => self.enter(State::Streaming),
            _ => {}
        }
        None
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.silence = Duration::ZERO;
    }

    /// Adds up reads, not the clock, so that a daemon that was suspended does not blame the radio.
    fn note_silent_read(&mut self) -> Result<()> {
        let limit = match self.state {
            State::Streaming => STALL_LIMIT,
            State::Resuming => START_LIMIT,
            State::Paused => return Ok(()),
        };
        self.silence += READ_PATIENCE;
        if self.silence >= limit {
            bail!("the radio has sent no samples for {limit:?}; check its cable and power");
        }
        Ok(())
    }
}

/// Returns the sample rate that the radio really gives.
fn start(host: &mut HostProcess, settings: &SoapySettings) -> Result<f64> {
    host.send(&Command::Open(settings.clone()))?;
    let answer = host.receive(Instant::now() + START_LIMIT)?;
    match answer.map(|frame| frame.message) {
        Some(Notice::Opened { sample_rate }) => Ok(sample_rate),
        _ => bail!("its driver did not answer in {START_LIMIT:?}; check its cable and power"),
    }
}

impl Source for SoapySource {
    fn info(&self) -> StreamInfo {
        StreamInfo {
            sample_rate: self.sample_rate,
            real: false,
            offset_hz: 0.0,
            live: true,
            total_samples: None,
        }
    }

    fn read(&mut self, buffer: &mut Vec<Complex32>) -> Result<Chunk> {
        if let Some(samples) = self.after_gap.take() {
            *buffer = samples;
            return Ok(Chunk::Samples);
        }
        buffer.clear();
        let deadline = Instant::now() + READ_PATIENCE;
        while let Some(frame) = self.host.receive(deadline).context("the radio failed")? {
            if let Some(chunk) = self.handle(frame, buffer) {
                return Ok(chunk);
            }
            if Instant::now() >= deadline {
                break;
            }
        }
        self.note_silent_read()?;
        Ok(Chunk::Idle)
    }

    fn pause(&mut self) -> Result<()> {
        self.enter(State::Paused);
        self.open_gap = Some(GapCause::Sleep);
        if let Some(unread) = self.after_gap.take() {
            self.timeline.take_back(unread.len() as u64);
        }
        self.host.send(&Command::Pause)?;
        // A child that is blocked on a full queue would never see the command.
        while self.host.receive(Instant::now())?.is_some() {}
        Ok(())
    }

    fn resume(&mut self) -> Result<()> {
        if self.state != State::Paused {
            return Ok(());
        }
        self.enter(State::Resuming);
        self.host.send(&Command::Resume)
    }
}
