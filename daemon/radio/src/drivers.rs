//! What each driver can do. SoapySDR has no way to ask, so this is taken from their source code.

use rollcall_dsp::{Profile, Timing};

/// The habits of one SoapySDR driver.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Driver {
    /// Its value for `driver=`.
    pub name: &'static str,
    /// How the names that its devices report begin, in lower case.
    keys: &'static [&'static str],
    pub sending: Sending,
    /// Its timestamps are worth checking against the sample count.
    pub may_stamp: bool,
    /// It accepts and reads back any rate, but runs only at those it lists.
    pub listed_rates_only: bool,
    /// Opening may load an FPGA or calibrate.
    pub slow_to_open: bool,
    /// A count that a write returns to mean that it failed.
    pub failed_write_count: Option<usize>,
}

/// How a driver puts a burst on the air.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sending {
    /// It cannot, even if it lets a stream open.
    Never,
    /// At a time on the device's clock.
    Timed { acknowledges: bool },
    /// Once written, in whole buffers of this many samples, or else of the stream's MTU.
    Untimed { buffer: Option<usize> },
    /// Untimed, and a write stops the receiver. `queued` buffers of silence go out first, and as
    /// many are cut off when a read switches back.
    Switched { buffer: usize, queued: usize },
}

impl Sending {
    /// How long after a write its first sample goes out, as far as that is known.
    pub fn silence_s(self, sample_rate: f64) -> f64 {
        match self {
            Self::Switched { buffer, queued } => (buffer * queued) as f64 / sample_rate,
            _ => 0.0,
        }
    }

    /// How long before its slot an untimed burst is written. A free slot holds the silence too.
    pub fn lead_s(self, profile: &Profile, sample_rate: f64) -> f64 {
        match profile.timing {
            Timing::Shared => self.silence_s(sample_rate),
            Timing::Free => 0.0,
        }
    }
}

const UNKNOWN: Driver = Driver {
    name: "unknown",
    keys: &[],
    sending: Sending::Untimed { buffer: None },
    may_stamp: true,
    listed_rates_only: false,
    slow_to_open: false,
    failed_write_count: None,
};

const KNOWN: [Driver; 7] = [
    Driver {
        name: "rtlsdr",
        keys: &["rtlsdr"],
        sending: Sending::Never,
        // A counter on the host, which some versions run at twice the speed.
        may_stamp: false,
        ..UNKNOWN
    },
    Driver {
        name: "airspy",
        keys: &["airspy"],
        sending: Sending::Never,
        may_stamp: false,
        listed_rates_only: true,
        ..UNKNOWN
    },
    Driver {
        name: "hackrf",
        keys: &["hackrf"],
        sending: Sending::Switched {
            buffer: 131_072,
            queued: 4,
        },
        may_stamp: false,
        ..UNKNOWN
    },
    Driver {
        name: "plutosdr",
        keys: &["pluto", "adalm-pluto"],
        sending: Sending::Untimed { buffer: Some(4096) },
        may_stamp: false,
        failed_write_count: Some(3),
        ..UNKNOWN
    },
    Driver {
        name: "uhd",
        // This driver reports the family of the board, not its own name.
        keys: &[
            "uhd", "usrp", "b100", "b200", "e3x0", "e3xx", "n3xx", "x300", "x4xx",
        ],
        sending: Sending::Timed { acknowledges: true },
        slow_to_open: true,
        ..UNKNOWN
    },
    Driver {
        name: "bladerf",
        keys: &["bladerf"],
        sending: Sending::Timed {
            acknowledges: false,
        },
        slow_to_open: true,
        ..UNKNOWN
    },
    Driver {
        name: "lime",
        keys: &["lime"],
        sending: Sending::Timed {
            acknowledges: false,
        },
        slow_to_open: true,
        ..UNKNOWN
    },
];

impl Driver {
    /// The driver that the first known one of `names` belongs to. Pass a device's driver key, its
    /// hardware key and its `driver=`: the first two see through `driver=remote`.
    pub fn identify<'a>(names: impl IntoIterator<Item = &'a str>) -> Self {
        let known = |name: &str| {
            let name = name.to_ascii_lowercase();
            let has_name = |driver: &Self| driver.keys.iter().any(|key| name.starts_with(key));
            KNOWN.into_iter().find(has_name)
        };
        names.into_iter().find_map(known).unwrap_or(UNKNOWN)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_driver_is_known_by_any_of_its_names() {
        for (names, expected) in [
            (["HackRF", "HackRF One", "remote"], "hackrf"),
            (["b200", "B210", "remote"], "uhd"),
            (["FT601", "LimeSDR-Mini", "remote"], "lime"),
            (["mpmd", "", "uhd"], "uhd"),
            (["", "", "homebrew"], "unknown"),
        ] {
            assert_eq!(Driver::identify(names).name, expected);
        }
        for driver in KNOWN {
            assert_eq!(Driver::identify([driver.name]), driver);
        }
    }
}
