//! An open radio. Any call into SoapySDR may hang or abort, so only the radio's process makes them.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use num_complex::Complex32;
use rollcall_dsp::Profile;
use soapysdr::Direction::Rx;
use soapysdr::{Device, ErrorCode, RxStream};

use super::amplifier::SharedAmplifier;
use super::events::EventWriter;
use super::setup::{self, describe};
use super::transmitter::{TransmitThread, Transmitter};
use crate::clock::monotonic_s;
use crate::hardware::drivers::{Driver, TxMode};
use crate::hardware::settings::SoapySettings;
use crate::ipc::frame::MAX_FRAME_SAMPLES;
use crate::ipc::message::{Opened, RadioEvent, TxRequest};
use crate::transmit::queue::BurstQueue;

const READ_TIMEOUT: Duration = Duration::from_millis(100);
const MIN_BUFFER: usize = 1024;
/// Some drivers ignore the timeout and return at once, which would make us spin.
const RETRY_PAUSE: Duration = Duration::from_millis(2);
/// Errors that go on for this long, with no sample between them, will not pass.
const ERROR_LIMIT: Duration = Duration::from_millis(500);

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
    settings: SoapySettings,
    profile: Profile,
    nominal_rate: f64,
    events: Arc<EventWriter>,
    buffer: Vec<Complex32>,
    last_read_was_empty: bool,
    /// Since the last sample. The daemon need not hear of the same gap again.
    has_overflowed: bool,
    failing_since: Option<Instant>,
}

impl OpenDevice {
    /// Opens and tunes the radio, and starts it.
    pub fn open(
        settings: SoapySettings,
        profile: Profile,
        events: Arc<EventWriter>,
    ) -> Result<Self> {
        let device = Device::new(settings.args.as_str()).map_err(|error| {
            anyhow!(
                "{}; check that it is plugged in, that no other program has it, \
                 and that its SoapySDR module is installed",
                describe(error)
            )
        })?;
        let keys = [device.driver_key(), device.hardware_key()].map(Result::unwrap_or_default);
        let driver = Driver::identify([&keys[0], &keys[1], settings.driver_name()]);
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
            settings,
            profile,
            nominal_rate,
            events,
            buffer: vec![Complex32::ZERO; mtu.clamp(MIN_BUFFER, MAX_FRAME_SAMPLES)],
            last_read_was_empty: false,
            has_overflowed: false,
            failing_since: None,
        };
        radio.start()?;
        Ok(radio)
    }

    pub fn describe(&self) -> Opened {
        let (device, channel) = (&self.device, self.settings.channel);
        let range = device.gain_range(Rx, channel).ok();
        let range = range.map(|range| (range.minimum, range.maximum));
        Opened {
            driver: self.driver.name.into(),
            nominal_rate: self.nominal_rate,
            buffer: self.buffer.len(),
            gain_db: device.gain(Rx, channel).ok().filter(|db| db.is_finite()),
            gain_range_db: range.filter(|(least, most)| least < most && (most - least).is_finite()),
        }
    }

    pub fn is_running(&self) -> bool {
        self.stream.active()
    }

    pub fn start(&mut self) -> Result<()> {
        self.tx = self.open_tx()?;
        let started = self.stream.activate(None).map_err(describe);
        started.context("cannot start receiving")?;
        (self.amplifier.iter()).try_for_each(SharedAmplifier::handle_rx_started)
    }

    /// Also closes the transmit stream, since some radios leak a carrier while it is open.
    pub fn stop(&mut self) -> Result<()> {
        self.tx = None;
        if !self.is_running() {
            return Ok(());
        }
        let stopped = self.stream.deactivate(None).map_err(describe);
        stopped.context("cannot stop receiving")
    }

    fn open_tx(&self) -> Result<Option<TxPath>> {
        let Some(transmit) = &self.settings.transmit else {
            return Ok(None);
        };
        let (channel, tx_mode) = (self.settings.channel, self.driver.tx_mode);
        let stream = (self.device).tx_stream_args(&[channel], transmit.path.stream_args.as_str());
        let stream = (stream.map_err(describe)).context("cannot set up its transmit stream")?;
        let mtu = stream.mtu().map_err(describe)?.clamp(1, MAX_FRAME_SAMPLES);
        let rate = self.settings.corrected(self.nominal_rate);
        let queue = BurstQueue::new(
            (&self.profile, &self.settings, transmit),
            tx_mode,
            rate,
            mtu,
        )?;
        let events = self.events.clone();
        let transmitter = Transmitter::new(stream, (self.driver, mtu, rate), queue, events)?;
        let is_full_duplex = self.device.full_duplex(Rx, channel).unwrap_or(true)
            && !matches!(tx_mode, TxMode::HalfDuplex { .. });
        Ok(Some(match is_full_duplex {
            true => TxPath::FullDuplex(TransmitThread::spawn(transmitter)?),
            false => {
                TxPath::HalfDuplex(Box::new(transmitter.with_amplifier(self.amplifier.clone())))
            }
        }))
    }

    pub fn enqueue(&mut self, request: TxRequest) {
        match &mut self.tx {
            Some(TxPath::FullDuplex(thread)) => thread.enqueue(request),
            Some(TxPath::HalfDuplex(transmitter)) => transmitter.enqueue(request),
            None => {}
        }
    }

    pub fn set_gain(&self, gain_db: f64) -> Result<()> {
        let set = self.device.set_gain(Rx, self.settings.channel, gain_db);
        set.map_err(describe).context("cannot change its gain")
    }

    /// Gives a half-duplex transmitter its turn, then reads once and tells the daemon what came.
    pub fn poll(&mut self) -> Result<()> {
        let mut timeout = READ_TIMEOUT;
        if let Some(TxPath::HalfDuplex(transmitter)) = &mut self.tx {
            transmitter.poll()?;
            timeout = transmitter.idle_time();
        }
        let timeout_us = timeout.as_micros() as i64;
        match self.stream.read(&mut [&mut self.buffer], timeout_us) {
            Ok(0) => {}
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

    fn forward(&mut self, count: usize) -> Result<()> {
        let event = RadioEvent::Samples {
            read_at_s: monotonic_s(),
            timestamp_ns: self.stream.time_ns(),
        };
        (self.last_read_was_empty, self.has_overflowed) = (false, false);
        self.failing_since = None;
        let samples = self.buffer.get(..count);
        let samples = samples.context("its driver claims more samples than were asked for")?;
        Ok(self.events.send(&event, samples)?)
    }
}
