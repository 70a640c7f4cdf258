//! An open radio. Any call into SoapySDR may hang or abort, so only the radio's process makes them.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use num_complex::Complex32;
use rollcall_dsp::Profile;
use soapysdr::Direction::Rx;
use soapysdr::{Device, ErrorCode, RxStream};

use super::amplifier::SharedAmplifier;
use super::checks::describe;
use super::events::EventWriter;
use super::transmitter::{TransmitThread, Transmitter};
use super::{identity, readback, references, setup};
use crate::clock::monotonic_s;
use crate::hardware::board::Board;
use crate::hardware::drivers::{Driver, TxMode};
use crate::hardware::settings::RadioSettings;
use crate::ipc::frame::MAX_FRAME_SAMPLES;
use crate::ipc::message::{Opened, RadioEvent, TxRequest};
use crate::transmit::queue::BurstQueue;

const READ_TIMEOUT: Duration = Duration::from_millis(100);
const MIN_BUFFER: usize = 1024;
/// Some drivers ignore the timeout and return at once, which would make us spin.
const RETRY_PAUSE: Duration = Duration::from_millis(2);
/// Errors that last this long, with no sample between them, are not transient.
const ERROR_LIMIT: Duration = Duration::from_millis(500);
/// Stale samples come far faster than real time, so after this long the timestamps are at fault.
const STALE_LIMIT: Duration = Duration::from_millis(500);
const LOCK_CHECK_INTERVAL: Duration = Duration::from_secs(2);

enum TxPath {
    FullDuplex(TransmitThread),
    /// Takes turns with the reads.
    HalfDuplex(Box<Transmitter>),
}

/// Dropping it closes the transmit stream, then the receive stream, then the device.
pub struct OpenDevice {
    tx: Option<TxPath>,
    stream: RxStream<Complex32>,
    amplifier: Option<SharedAmplifier>,
    device: Device,
    driver: Driver,
    board: Board,
    settings: RadioSettings,
    profile: Profile,
    nominal_rate: f64,
    events: Arc<EventWriter>,
    buffer: Vec<Complex32>,
    last_read_was_empty: bool,
    /// Whether an overflow has been reported since the last sample, so that one gap is reported only once.
    has_overflowed: bool,
    failing_since: Option<Instant>,
    /// The end of a pause, by the radio's clock and ours, until a sample from after it has come.
    resumed_at: Option<(i64, Instant)>,
    /// When the lock on the reference was last read, if the radio has one.
    lock_checked_at: Option<Instant>,
}

impl OpenDevice {
    /// Opens and tunes the radio, and starts it.
    pub fn open(
        (settings, profile, first): (RadioSettings, Profile, Option<Board>),
        events: Arc<EventWriter>,
    ) -> Result<Self> {
        let (device, driver, board) = identity::open(&settings.args, first)?;
        let nominal_rate = setup::apply(&device, &driver, &settings, &profile)?;

        let args = settings.receive.stream_args.as_str();
        let stream = device.rx_stream_args(&[settings.channel], args);
        let stream = (stream.map_err(describe)).context("cannot set up its receive stream")?;
        let mtu = stream.mtu().map_err(describe)?;
        let mut radio = Self {
            tx: None,
            stream,
            amplifier: SharedAmplifier::find(&device, &driver, settings.channel),
            device,
            driver,
            board,
            settings,
            profile,
            nominal_rate,
            events,
            buffer: vec![Complex32::ZERO; mtu.clamp(MIN_BUFFER, MAX_FRAME_SAMPLES)],
            last_read_was_empty: false,
            has_overflowed: false,
            failing_since: None,
            resumed_at: None,
            lock_checked_at: None,
        };
        radio.tx = radio.open_tx()?;
        // Last, because setting up a stream switches a B200's codec, which clocks its time.
        if radio.settings.time_source.is_some() {
            references::set_time_on_pps(&radio.device)?;
        }
        radio.lock_checked_at = references::lock(&radio.device).map(|_| Instant::now());
        radio.activate()?;
        Ok(radio)
    }

    fn activate(&mut self) -> Result<()> {
        let started = self.stream.activate(None).map_err(describe);
        started.context("cannot start receiving")?;
        (self.amplifier.iter()).try_for_each(SharedAmplifier::handle_rx_started)
    }

    fn open_tx(&self) -> Result<Option<TxPath>> {
        let Some(transmit) = &self.settings.transmit else {
            return Ok(None);
        };
        let (channel, tx_mode) = (self.settings.channel, self.driver.tx_mode);
        let args = [self.driver.tx_stream_args, &transmit.path.stream_args].join(",");
        let stream = self.device.tx_stream_args(&[channel], args.as_str());
        let stream = (stream.map_err(describe)).context("cannot set up its transmit stream")?;
        let mtu = stream.mtu().map_err(describe)?.clamp(1, MAX_FRAME_SAMPLES);
        let rate = self.settings.corrected(self.nominal_rate);
        let queue = BurstQueue::new(
            (&self.profile, &self.settings, transmit),
            tx_mode,
            rate,
            mtu,
        )?
        .with_padding(self.driver.tx_padding);
        let events = self.events.clone();
        let transmitter =
            Transmitter::new(stream, (self.driver, mtu, self.nominal_rate), queue, events)?;
        let is_full_duplex = self.device.full_duplex(Rx, channel).unwrap_or(true)
            && !matches!(tx_mode, TxMode::HalfDuplex { .. });
        Ok(Some(match is_full_duplex {
            true => TxPath::FullDuplex(TransmitThread::spawn(transmitter)?),
            false => {
                TxPath::HalfDuplex(Box::new(transmitter.with_amplifier(self.amplifier.clone())))
            }
        }))
    }

    fn check_lock(&mut self) -> Result<()> {
        if self
            .lock_checked_at
            .is_some_and(|at| at.elapsed() >= LOCK_CHECK_INTERVAL)
        {
            self.lock_checked_at = Some(Instant::now());
            if let Some(is_locked) = references::lock(&self.device) {
                self.events.send(&RadioEvent::ClockLocked(is_locked), &[])?;
            }
        }
        Ok(())
    }

    /// Whether the last read was of samples from before the pause ended.
    fn is_stale(&self) -> bool {
        (self.resumed_at)
            .is_some_and(|(at_ns, at)| self.stream.time_ns() < at_ns && at.elapsed() < STALE_LIMIT)
    }

    fn forward(&mut self, count: usize) -> Result<()> {
        let event = RadioEvent::Samples {
            read_at_s: monotonic_s(),
            timestamp_ns: self.stream.time_ns(),
        };
        (self.last_read_was_empty, self.has_overflowed) = (false, false);
        (self.failing_since, self.resumed_at) = (None, None);
        let samples = self.buffer.get(..count);
        let samples = samples.context("its driver claims more samples than were asked for")?;
        Ok(self.events.send(&event, samples)?)
    }
}

impl super::Device for OpenDevice {
    fn describe(&self) -> Opened {
        Opened {
            driver: self.driver.name.into(),
            buffer: self.buffer.len(),
            board: self.board.clone(),
            in_use: readback::in_use(&self.device, &self.board, &self.settings, self.nominal_rate),
        }
    }

    fn is_running(&self) -> bool {
        self.stream.active()
    }

    fn resume(&mut self) -> Result<()> {
        if self.tx.is_none() {
            self.tx = self.open_tx()?;
        }
        if self.driver.keeps_stale_samples {
            let now_ns = self.device.get_hardware_time(None).ok();
            self.resumed_at = now_ns.map(|now_ns| (now_ns, Instant::now()));
        }
        self.activate()
    }

    /// Also closes the transmit stream, since some radios leak a carrier while it is open. It stays open if
    /// reopening would recalibrate the radio.
    fn stop(&mut self) -> Result<()> {
        match &self.tx {
            Some(TxPath::FullDuplex(thread)) if self.driver.keeps_tx_stream => thread.discard(),
            _ => self.tx = None,
        }
        if !self.is_running() {
            return Ok(());
        }
        let stopped = self.stream.deactivate(None).map_err(describe);
        stopped.context("cannot stop receiving")
    }

    fn enqueue(&mut self, request: TxRequest) {
        match &mut self.tx {
            Some(TxPath::FullDuplex(thread)) => thread.enqueue(request),
            Some(TxPath::HalfDuplex(transmitter)) => transmitter.enqueue(request),
            None => {}
        }
    }

    fn set_gain(&mut self, gain_db: f64) -> Result<()> {
        let set = self.device.set_gain(Rx, self.settings.channel, gain_db);
        set.map_err(describe).context("cannot change its gain")
    }

    /// Gives a half-duplex transmitter its turn, then reads once and tells the daemon what came.
    fn poll(&mut self) -> Result<()> {
        self.check_lock()?;
        let mut timeout = READ_TIMEOUT;
        if let Some(TxPath::HalfDuplex(transmitter)) = &mut self.tx {
            transmitter.poll()?;
            timeout = transmitter.idle_time();
        }
        let timeout_us = timeout.as_micros() as i64;
        match self.stream.read(&mut [&mut self.buffer], timeout_us) {
            Ok(0) => {}
            Ok(_) if self.is_stale() => return Ok(()),
            Ok(count) => return self.forward(count),
            Err(error) => match error.code {
                ErrorCode::Timeout => {}
                ErrorCode::Overflow | ErrorCode::Corruption => {
                    if !std::mem::replace(&mut self.has_overflowed, true) {
                        self.events.send(&RadioEvent::Overflow, &[])?;
                    }
                }
                _ => ensure!(
                    self.failing_since
                        .get_or_insert_with(Instant::now)
                        .elapsed()
                        < ERROR_LIMIT,
                    "a read gave {}; check its cable and power",
                    describe(error)
                ),
            },
        }
        if std::mem::replace(&mut self.last_read_was_empty, true) {
            thread::sleep(RETRY_PAUSE);
        }
        Ok(())
    }
}
