//! The calls into SoapySDR. Any of them may hang or abort, so only the radio's process makes them.

use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use num_complex::Complex32;
use soapysdr::Direction::Rx;
use soapysdr::{Device, ErrorCode, RxStream};

use super::{SoapySettings, wire};

const CHANNEL: usize = 0;
const READ_TIMEOUT_US: i64 = 100_000;
const SHORTEST_BUFFER: usize = 1024;
/// Some drivers ignore the timeout and return at once, which would make us spin.
const RETRY_PAUSE: Duration = Duration::from_millis(2);

pub enum Reading<'a> {
    Samples(&'a [Complex32]),
    Overflow,
    Nothing,
}

/// An open radio. Dropping it closes its stream, then the device.
pub struct Radio {
    stream: RxStream<Complex32>,
    sample_rate: f64,
    buffer: Vec<Complex32>,
    last_read_was_empty: bool,
}

impl Radio {
    /// Opens and tunes the radio, and starts receiving.
    pub fn open(settings: &SoapySettings) -> Result<Self> {
        let device = Device::new(settings.args.as_str()).map_err(|error| {
            anyhow!(
                "{}; check that it is plugged in, that no other program has it, \
                 and that its SoapySDR module is installed",
                describe(error)
            )
        })?;
        let channels = device.num_channels(Rx).map_err(describe)?;
        ensure!(
            channels > CHANNEL,
            "it cannot receive; choose another in radio.args"
        );
        let sample_rate = set_sample_rate(&device, settings.sample_rate)?;
        tune(&device, settings.frequency_hz)?;

        let stream = device.rx_stream(&[CHANNEL]).map_err(describe);
        let stream = stream.context("cannot set up its receive stream")?;
        let mtu = stream.mtu().map_err(describe)?;
        let mut radio = Self {
            stream,
            sample_rate,
            buffer: vec![Complex32::ZERO; mtu.clamp(SHORTEST_BUFFER, wire::LENGTH_LIMIT)],
            last_read_was_empty: false,
        };
        radio.start_receiving()?;
        Ok(radio)
    }

    pub fn sample_rate(&self) -> f64 {
        self.sample_rate
    }

    pub fn is_receiving(&self) -> bool {
        self.stream.active()
    }

    pub fn start_receiving(&mut self) -> Result<()> {
        let started = self.stream.activate(None).map_err(describe);
        started.context("cannot start receiving")
    }

    pub fn stop_receiving(&mut self) -> Result<()> {
        if !self.is_receiving() {
            return Ok(());
        }
        let stopped = self.stream.deactivate(None).map_err(describe);
        stopped.context("cannot stop receiving")
    }

    pub fn read(&mut self) -> Result<Reading<'_>> {
        let reading = match self.stream.read(&mut [&mut self.buffer], READ_TIMEOUT_US) {
            Ok(0) => Reading::Nothing,
            Ok(count) => {
                self.last_read_was_empty = false;
                let samples = self.buffer.get(..count);
                return samples
                    .map(Reading::Samples)
                    .context("its driver claims more samples than were asked for");
            }
            Err(error) => match error.code {
                ErrorCode::Timeout => Reading::Nothing,
                ErrorCode::Overflow | ErrorCode::Corruption => Reading::Overflow,
                _ => bail!("a read gave {}; check its cable and power", describe(error)),
            },
        };
        if std::mem::replace(&mut self.last_read_was_empty, true) {
            thread::sleep(RETRY_PAUSE);
        }
        Ok(reading)
    }
}

/// Returns the rate that the radio really gives.
fn set_sample_rate(device: &Device, wanted: f64) -> Result<f64> {
    let refusal =
        |why| anyhow!("it cannot sample at {wanted} Hz ({why}); change radio.sample_rate");
    let rate = device
        .set_sample_rate(Rx, CHANNEL, wanted)
        .and_then(|()| device.sample_rate(Rx, CHANNEL))
        .map_err(|error| refusal(describe(error)))?;
    if !(rate.is_finite() && rate > 0.0) {
        return Err(refusal(anyhow!("it reports a rate of {rate}")));
    }
    Ok(rate)
}

fn tune(device: &Device, frequency_hz: f64) -> Result<()> {
    let refusal =
        |why| anyhow!("it cannot tune to {frequency_hz} Hz ({why}); change radio.frequency_hz");
    // Some drivers only log a failed tune, and we would listen to the wrong channel.
    let ranges = device.frequency_range(Rx, CHANNEL).unwrap_or_default();
    let spans = ranges.iter().map(|range| range.minimum..=range.maximum);
    let spans: Vec<_> = spans.filter(|span| *span.end() > 0.0).collect();
    if !spans.is_empty() && !spans.iter().any(|span| span.contains(&frequency_hz)) {
        let covered = spans
            .iter()
            .map(|span| format!("{} to {} Hz", span.start(), span.end()));
        return Err(refusal(anyhow!(
            "it covers {}",
            covered.collect::<Vec<_>>().join(", ")
        )));
    }
    // A plain tune would put the hertz left over into CORR, which is a correction in ppm.
    let components = device.list_frequencies(Rx, CHANNEL).unwrap_or_default();
    let has_correction = components.iter().any(|name| name == "CORR");
    let args = if has_correction { "CORR=IGNORE" } else { "" };
    let tuned = device.set_frequency(Rx, CHANNEL, frequency_hz, args);
    tuned.map_err(|error| refusal(describe(error)))
}

/// An exception has only text to show, and a driver's status has only its code.
fn describe(error: soapysdr::Error) -> anyhow::Error {
    if error.message.is_empty() {
        anyhow!("{:?}", error.code)
    } else {
        anyhow!(error.message)
    }
}
