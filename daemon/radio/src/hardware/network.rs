//! Radios that are served over TCP, with no SoapySDR.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

/// The rates that an RTL2832 takes. `rtl_tcp` ignores a request for any other, and says nothing.
const RTL_RATES: [std::ops::RangeInclusive<f64>; 2] = [225_001.0..=300e3, 900_001.0..=3.2e6];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Protocol {
    /// The dongle corrects its oscillator by this many whole ppm, or with `None` by the server's setting.
    RtlTcp { ppm: Option<i32> },
    /// GNU Radio's ZMQ PUB sink.
    Zmq,
}

/// `HOST:PORT`, from an address with or without `tcp://`.
pub fn host_and_port(address: &str) -> &str {
    address.strip_prefix("tcp://").unwrap_or(address)
}

pub(super) fn is_address(address: &str) -> bool {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._[]:%".contains(c);
    host_and_port(address)
        .rsplit_once(':')
        .is_some_and(|(host, port)| {
            !host.is_empty()
                && host.chars().all(is_plain)
                && port.parse::<u16>().is_ok_and(|port| port > 0)
        })
}

impl Protocol {
    /// Its value for `source`.
    pub fn name(self) -> &'static str {
        match self {
            Self::RtlTcp { .. } => "rtl_tcp",
            Self::Zmq => "zmq",
        }
    }

    pub fn example_address(self) -> &'static str {
        match self {
            Self::RtlTcp { .. } => "\"127.0.0.1:1234\"",
            Self::Zmq => "\"tcp://127.0.0.1:5555\"",
        }
    }

    pub(super) fn validate(self, address: &str, tuned_hz: f64, sample_rate: f64) -> Result<()> {
        ensure!(
            is_address(address),
            "radio.address is {address:?}; give the host and port to connect to, such as {}",
            self.example_address()
        );
        if self == Self::Zmq {
            return Ok(());
        }
        ensure!(
            sample_rate.fract() == 0.0
                && RTL_RATES.iter().any(|rates| rates.contains(&sample_rate)),
            "radio.sample_rate is {sample_rate}; an RTL-SDR takes whole numbers from 225001 to 300e3, \
             and from 900001 to 3.2e6"
        );
        ensure!(
            (1.0..=u32::MAX.into()).contains(&tuned_hz),
            "radio.frequency_hz tunes to {tuned_hz} Hz, which rtl_tcp cannot be asked for"
        );
        Ok(())
    }
}
