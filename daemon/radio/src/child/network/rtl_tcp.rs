//! The client of `rtl_tcp`: a header, then bytes of I and Q one way and five-byte commands the other.

use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use num_complex::Complex32;
use rollcall_recordings::SampleFormat;

use super::{receive, receive_array, send};
use crate::hardware::in_use::{ChainInUse, InUse};
use crate::hardware::settings::RadioSettings;

/// The server sends this many at a time.
pub const BUFFER_SAMPLES: usize = 1 << 17;
const READ_SAMPLES: usize = BUFFER_SAMPLES / 8;
/// The server streams before it is tuned, and acknowledges nothing. This much is thrown away. Empirical.
const SETTLING: Duration = Duration::from_millis(300);

const SET_FREQUENCY: u8 = 1;
const SET_SAMPLE_RATE: u8 = 2;
const SET_MANUAL_GAIN: u8 = 3;
const SET_GAIN: u8 = 4;
const SET_PPM: u8 = 5;
const SET_DIGITAL_AGC: u8 = 8;

/// By their numbers from 1, with their least and most gain in dB.
const TUNERS: [(&str, f64, f64); 6] = [
    ("E4000", -1.0, 42.0),
    ("FC0012", -9.9, 19.2),
    ("FC0013", -9.9, 19.7),
    ("FC2580", 0.0, 0.0),
    ("R820T", 0.0, 49.6),
    ("R828D", 0.0, 49.6),
];

pub struct Dongle {
    socket: TcpStream,
    tuner: Option<(&'static str, f64, f64)>,
    /// `None` while the tuner sets it.
    gain_db: Option<f64>,
}

impl Dongle {
    pub fn start(mut socket: TcpStream, settings: &RadioSettings, ppm: i32) -> Result<Self> {
        ensure!(
            &receive_array(&mut socket)? == b"RTL0",
            "its server is no rtl_tcp; check radio.address and radio.source"
        );
        let [tuner, _gains] = [receive_array(&mut socket)?, receive_array(&mut socket)?];
        let tuner = TUNERS
            .get((u32::from_be_bytes(tuner) as usize).wrapping_sub(1))
            .copied();
        let middle_db = tuner
            .filter(|_| settings.agc)
            .map(|(_, least, most)| least.midpoint(most));
        let mut dongle = Self {
            socket,
            tuner,
            gain_db: settings.receive.gain_db.or(middle_db),
        };
        // The server keeps what its last client set, so everything is set.
        dongle.command(SET_PPM, ppm.cast_unsigned())?;
        dongle.command(SET_SAMPLE_RATE, settings.sample_rate as u32)?;
        dongle.command(SET_FREQUENCY, settings.tuned_hz().round() as u32)?;
        dongle.command(SET_DIGITAL_AGC, 0)?;
        dongle.command(SET_MANUAL_GAIN, dongle.gain_db.is_some().into())?;
        dongle
            .gain_db
            .map_or(Ok(()), |gain_db| dongle.set_gain(gain_db))?;
        let began = Instant::now();
        while began.elapsed() < SETTLING {
            dongle.read(&mut Vec::new())?;
        }
        Ok(dongle)
    }

    fn command(&mut self, code: u8, value: u32) -> Result<()> {
        let [a, b, c, d] = value.to_be_bytes();
        send(&mut self.socket, &[code, a, b, c, d])
    }

    pub fn set_gain(&mut self, gain_db: f64) -> Result<()> {
        let gain_db = self
            .tuner
            .map_or(gain_db, |(_, least, most)| gain_db.clamp(least, most));
        self.gain_db = Some(gain_db);
        self.command(SET_GAIN, ((10.0 * gain_db).round() as i32).cast_unsigned())
    }

    pub fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<()> {
        let mut bytes = [0; 2 * READ_SAMPLES];
        receive(&mut self.socket, &mut bytes)?;
        SampleFormat::CU8.decode(&bytes, samples);
        Ok(())
    }

    /// The protocol reads nothing back, so this is what was asked for.
    pub fn in_use(&self) -> InUse {
        InUse {
            hardware: self.tuner.map(|(name, ..)| name.into()),
            receive: ChainInUse {
                gain_db: self.gain_db,
                gain_range_db: self.tuner.map(|(_, least, most)| (least, most)),
                hardware_agc: self.gain_db.is_none(),
                ..ChainInUse::default()
            },
            ..InUse::default()
        }
    }
}
