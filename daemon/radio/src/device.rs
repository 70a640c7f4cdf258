//! An open radio. Any call into SoapySDR may hang or abort, so only the radio's process makes them.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use num_complex::Complex32;
use rollcall_dsp::Profile;
use soapysdr::Direction::Rx;
use soapysdr::{Device, ErrorCode, RxStream};

use super::SoapySettings;
use super::bursts::Bursts;
use super::drivers::{Driver, Sending};
use super::setup::{self, describe};
use super::transmitter::{TransmitThread, Transmitter};
use super::wire::{self, Link, Notice, Opened, Order};
use crate::monitor::monotonic_s;

const READ_TIMEOUT: Duration = Duration::from_millis(100);
const SHORTEST_BUFFER: usize = 1024;
/// Some drivers ignore the timeout and return at once, which would make us spin.
const RETRY_PAUSE: Duration = Duration::from_millis(2);
/// Errors that go on for this long, with no sample between them, will not pass.
const ERROR_LIMIT: Duration = Duration::from_millis(500);

enum Sender {
    FullDuplex(TransmitThread),
    /// Takes turns with the reads.
    HalfDuplex(Box<Transmitter>),
}

/// Dropping it closes the transmit stream, then the receive stream, then the device.
pub struct OpenDevice {
    sender: Option<Sender>,
    stream: RxStream<Complex32>,
    device: Device,
    driver: Driver,
    settings: SoapySettings,
    profile: Profile,
    nominal_rate: f64,
    link: Arc<Link>,
    buffer: Vec<Complex32>,
    last_read_was_empty: bool,
    /// Since the last sample. The daemon need not hear of the same gap again.
    has_overflowed: bool,
    failing_since: Option<Instant>,
}

impl OpenDevice {
    /// Opens and tunes the radio, and starts it.
    pub fn open(settings: SoapySettings, profile: Profile, link: Arc<Link>) -> Result<Self> {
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
            sender: None,
            stream,
            device,
            driver,
            settings,
            profile,
            nominal_rate,
            link,
            buffer: vec![Complex32::ZERO; mtu.clamp(SHORTEST_BUFFER, wire::LENGTH_LIMIT)],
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
        self.sender = self.open_sender()?;
        let started = self.stream.activate(None).map_err(describe);
        started.context("cannot start receiving")
    }

    /// Also closes the transmit stream, since some radios leak a carrier while it is open.
    pub fn stop(&mut self) -> Result<()> {
        self.sender = None;
        if !self.is_running() {
            return Ok(());
        }
        let stopped = self.stream.deactivate(None).map_err(describe);
        stopped.context("cannot stop receiving")
    }

    fn open_sender(&self) -> Result<Option<Sender>> {
        let Some(transmit) = &self.settings.transmit else {
            return Ok(None);
        };
        let (channel, sending) = (self.settings.channel, self.driver.sending);
        let stream = (self.device).tx_stream_args(&[channel], transmit.path.stream_args.as_str());
        let stream = (stream.map_err(describe)).context("cannot set up its transmit stream")?;
        let mtu = stream.mtu().map_err(describe)?.clamp(1, wire::LENGTH_LIMIT);
        let rate = self.settings.corrected(self.nominal_rate);
        let bursts = Bursts::new(
            (&self.profile, &self.settings, transmit),
            sending,
            rate,
            mtu,
        )?;
        let link = self.link.clone();
        let transmitter = Transmitter::new(stream, (self.driver, mtu, rate), bursts, link)?;
        let is_full_duplex = self.device.full_duplex(Rx, channel).unwrap_or(true)
            && !matches!(sending, Sending::Switched { .. });
        Ok(Some(match is_full_duplex {
            true => Sender::FullDuplex(TransmitThread::spawn(transmitter)?),
            false => Sender::HalfDuplex(Box::new(transmitter)),
        }))
    }

    pub fn order(&mut self, order: Order) {
        match &mut self.sender {
            Some(Sender::FullDuplex(thread)) => thread.order(order),
            Some(Sender::HalfDuplex(transmitter)) => transmitter.order(order),
            None => {}
        }
    }

    pub fn set_gain(&self, gain_db: f64) -> Result<()> {
        let set = self.device.set_gain(Rx, self.settings.channel, gain_db);
        set.map_err(describe).context("cannot change its gain")
    }

    /// Gives a half-duplex transmitter its turn, then reads once and tells the daemon what came.
    pub fn serve(&mut self) -> Result<()> {
        let mut timeout = READ_TIMEOUT;
        if let Some(Sender::HalfDuplex(transmitter)) = &mut self.sender {
            transmitter.serve()?;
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
                        self.link.send(&Notice::Overflow, &[])?;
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
        let notice = Notice::Samples {
            read_at_s: monotonic_s(),
            stamp_ns: self.stream.time_ns(),
        };
        (self.last_read_was_empty, self.has_overflowed) = (false, false);
        self.failing_since = None;
        let samples = self.buffer.get(..count);
        let samples = samples.context("its driver claims more samples than were asked for")?;
        Ok(self.link.send(&notice, samples)?)
    }
}
