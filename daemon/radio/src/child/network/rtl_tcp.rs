//! The client of `rtl_tcp`: a header, then bytes of I and Q one way and five-byte commands the other.

use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use num_complex::Complex32;
use rollcall_recordings::SampleFormat;

use super::{receive, receive_array, send};
use crate::clock::monotonic_s;
use crate::hardware::in_use::{ChainInUse, InUse};
use crate::hardware::settings::RadioSettings;
use crate::stream::timeline::Timeline;

/// The server sends this many samples at a time.
pub const BUFFER_SAMPLES: usize = 1 << 17;
const READ_SAMPLES: usize = BUFFER_SAMPLES / 8;
/// The server streams before it is tuned, and acknowledges nothing. Every buffer that it begins within this time is
/// discarded. Empirical.
const SETTLING: Duration = Duration::from_millis(300);

const SET_FREQUENCY: u8 = 1;
const SET_SAMPLE_RATE: u8 = 2;
const SET_MANUAL_GAIN: u8 = 3;
const SET_GAIN: u8 = 4;
const SET_PPM: u8 = 5;
const SET_TEST_MODE: u8 = 7;
const SET_DIGITAL_AGC: u8 = 8;
const SET_DIRECT_SAMPLING: u8 = 9;

/// The server queues 500 buffers for a client that lags. If we stay this far behind, we reconnect.
const MAX_LAG_S: f64 = 2.0;

#[derive(Clone, Copy)]
struct Tuner {
    name: &'static str,
    /// In tenths of a dB. Some tuners refuse any other, and the server does not say so.
    gains: &'static [i16],
}

const R82XX_GAINS: &[i16] = &[
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254, 280, 297, 328, 338, 364, 372,
    386, 402, 421, 434, 439, 445, 480, 496,
];

/// In the order of the header's tuner type, which counts from 1.
const TUNERS: [Tuner; 6] = [
    Tuner {
        name: "E4000",
        gains: &[
            -10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420,
        ],
    },
    Tuner {
        name: "FC0012",
        gains: &[-99, -40, 71, 179, 192],
    },
    Tuner {
        name: "FC0013",
        gains: &[
            -99, -73, -65, -63, -60, -58, -54, 58, 61, 63, 65, 67, 68, 70, 71, 179, 181, 182, 184,
            186, 188, 191, 197,
        ],
    },
    Tuner {
        name: "FC2580",
        gains: &[0],
    },
    Tuner {
        name: "R820T",
        gains: R82XX_GAINS,
    },
    Tuner {
        name: "R828D",
        gains: R82XX_GAINS,
    },
];

impl Tuner {
    fn nearest_db(self, wanted_db: f64) -> f64 {
        let gains_db = self.gains.iter().map(|&tenths| f64::from(tenths) / 10.0);
        (gains_db.min_by(|a, b| (a - wanted_db).abs().total_cmp(&(b - wanted_db).abs())))
            .unwrap_or(wanted_db)
    }

    fn range_db(self) -> (f64, f64) {
        (self.nearest_db(-100.0), self.nearest_db(100.0))
    }
}

pub struct Dongle {
    socket: TcpStream,
    tuner: Option<Tuner>,
    /// `None` under the tuner's own AGC.
    gain_db: Option<f64>,
    timeline: Timeline,
    /// The samples that have not come in time. They may be lost, or waiting at the server.
    missing: u64,
}

impl Dongle {
    pub fn start(
        mut socket: TcpStream,
        settings: &RadioSettings,
        ppm: Option<i32>,
    ) -> Result<Self> {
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
            .map(|tuner| tuner.range_db().0.midpoint(tuner.range_db().1));
        let mut dongle = Self {
            socket,
            tuner,
            gain_db: settings.receive.gain_db.or(middle_db),
            timeline: Timeline::new(settings.sample_rate),
            missing: 0,
        };
        // The server keeps what its last client set, so everything is set. The first of these resets the tuner.
        // Offset tuning is left alone: some servers take that command for the bias tee.
        dongle.command(SET_DIRECT_SAMPLING, 0)?;
        dongle.command(SET_TEST_MODE, 0)?;
        if let Some(ppm) = ppm {
            dongle.command(SET_PPM, ppm.cast_unsigned())?;
        }
        dongle.command(SET_SAMPLE_RATE, settings.sample_rate as u32)?;
        dongle.command(SET_FREQUENCY, settings.tuned_hz().round() as u32)?;
        dongle.command(SET_DIGITAL_AGC, 0)?;
        dongle.command(SET_MANUAL_GAIN, dongle.gain_db.is_some().into())?;
        dongle
            .gain_db
            .map_or(Ok(()), |gain_db| dongle.set_gain(gain_db))?;
        let began = Instant::now();
        while began.elapsed() < SETTLING {
            receive(&mut dongle.socket, &mut vec![0; 2 * BUFFER_SAMPLES])?;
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
            .map_or(gain_db, |tuner| tuner.nearest_db(gain_db));
        self.gain_db = Some(gain_db);
        self.command(SET_GAIN, ((10.0 * gain_db).round() as i32).cast_unsigned())
    }

    pub fn read(&mut self, samples: &mut Vec<Complex32>) -> Result<()> {
        let mut bytes = [0; 2 * READ_SAMPLES];
        receive(&mut self.socket, &mut bytes)?;
        SampleFormat::CU8.decode(&bytes, samples);
        if let Some(missing) = self.timeline.advance(READ_SAMPLES as u64, monotonic_s()) {
            self.missing += missing;
            ensure!(
                (self.missing as f64) < MAX_LAG_S * self.timeline.sample_rate(),
                "its samples have fallen over {MAX_LAG_S} s behind; lower radio.sample_rate, or use a faster network"
            );
            self.timeline.skip(missing);
        }
        Ok(())
    }

    /// The protocol reads nothing back, so this is what was asked for.
    pub fn in_use(&self) -> InUse {
        InUse {
            hardware: self.tuner.map(|tuner| tuner.name.into()),
            receive: ChainInUse {
                gain_db: self.gain_db,
                gain_range_db: self.tuner.map(Tuner::range_db),
                hardware_agc: self.gain_db.is_none(),
                ..ChainInUse::default()
            },
            ..InUse::default()
        }
    }
}
