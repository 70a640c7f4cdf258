//! What each driver can do. SoapySDR has no way to ask, so this is taken from their source code.

use rollcall_dsp::{Profile, Timing};

/// The abilities and quirks of one SoapySDR driver.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Driver {
    /// Its value for `driver=`.
    pub name: &'static str,
    /// How the names that its devices report begin, in lower case.
    keys: &'static [&'static str],
    pub tx_mode: TxMode,
    /// Its timestamps are worth checking against the sample count.
    pub has_timestamps: bool,
    /// It accepts and reads back any rate, but runs only at those it lists.
    pub listed_rates_only: bool,
    /// Opening may load an FPGA or calibrate.
    pub slow_to_open: bool,
    /// A count that a write returns to mean that it failed.
    pub failed_write_count: Option<usize>,
    /// A gain stage that both directions share, and that turns off when a stream stops.
    pub shared_amplifier: Option<&'static str>,
    /// Default transmit stream arguments. The user's take precedence.
    pub tx_stream_args: &'static str,
    /// Its analogue filter stays as it was, whatever the rate, and may be far too wide or narrow.
    pub leaves_filter: bool,
    /// The lowest rate that its analogue filter suits.
    pub advised_rate: Option<f64>,
    /// Its gain is a gain reduction: a higher value lowers the level.
    pub gain_is_reduction: bool,
    /// It opens any board, whatever `serial=` says.
    pub ignores_serial: bool,
    /// With only `driver=`, it may open a radio on the network.
    pub searches_network: bool,
    /// The first reads after a pause can be from before it, as their timestamps show.
    pub keeps_stale_samples: bool,
    /// A write with no time leaves at once, even in the middle of a burst that was dropped as late.
    pub times_each_write: bool,
    /// Setting up a transmit stream recalibrates it, so the stream stays through a pause.
    pub keeps_tx_stream: bool,
    /// A burst whose time has passed leaves at once, and no error says so.
    pub sends_late_bursts: bool,
    /// It pads a timed burst with zeros to a multiple of this many samples.
    pub tx_padding: usize,
}

/// How a driver puts a burst on the air.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TxMode {
    /// It cannot, even if it lets a stream open.
    RxOnly,
    /// At a time on the device's clock.
    Timed { acknowledges: bool },
    /// Once written, in whole buffers of this many samples, or else of the stream's MTU.
    Untimed { buffer: Option<usize> },
    /// Untimed, and a write stops the receiver. `queued` buffers of silence go out first, and as
    /// many are cut off when a read switches back.
    HalfDuplex { buffer: usize, queued: usize },
}

impl TxMode {
    /// How long after a write its first sample goes out, as far as that is known.
    pub fn tx_latency_s(self, sample_rate: f64) -> f64 {
        match self {
            Self::HalfDuplex { buffer, queued } => (buffer * queued) as f64 / sample_rate,
            _ => 0.0,
        }
    }

    /// How long before its slot an untimed burst is written. With free timing, the leading silence is part of the slot.
    pub fn lead_s(self, profile: &Profile, sample_rate: f64) -> f64 {
        match profile.timing {
            Timing::Shared => self.tx_latency_s(sample_rate),
            Timing::Free => 0.0,
        }
    }
}

const UNKNOWN: Driver = Driver {
    name: "unknown",
    keys: &[],
    tx_mode: TxMode::Untimed { buffer: None },
    has_timestamps: true,
    listed_rates_only: false,
    slow_to_open: false,
    failed_write_count: None,
    shared_amplifier: None,
    tx_stream_args: "",
    leaves_filter: false,
    advised_rate: None,
    gain_is_reduction: false,
    ignores_serial: false,
    searches_network: false,
    keeps_stale_samples: false,
    times_each_write: false,
    keeps_tx_stream: false,
    sends_late_bursts: false,
    tx_padding: 1,
};

const KNOWN: [Driver; 8] = [
    Driver {
        name: "rtlsdr",
        keys: &["rtlsdr"],
        tx_mode: TxMode::RxOnly,
        // A counter on the host, which some versions run at twice the speed.
        has_timestamps: false,
        ..UNKNOWN
    },
    Driver {
        name: "airspy",
        keys: &["airspy"],
        tx_mode: TxMode::RxOnly,
        has_timestamps: false,
        listed_rates_only: true,
        ..UNKNOWN
    },
    Driver {
        name: "sdrplay",
        keys: &["sdrplay"],
        tx_mode: TxMode::RxOnly,
        gain_is_reduction: true,
        ..UNKNOWN
    },
    Driver {
        name: "hackrf",
        keys: &["hackrf"],
        tx_mode: TxMode::HalfDuplex {
            buffer: 131_072,
            queued: 4,
        },
        shared_amplifier: Some("AMP"),
        // Its filter fits 2 Msps, but its maker advises no less than this.
        advised_rate: Some(8e6),
        has_timestamps: false,
        ..UNKNOWN
    },
    Driver {
        name: "plutosdr",
        keys: &["pluto", "adalm-pluto"],
        tx_mode: TxMode::Untimed { buffer: Some(4096) },
        has_timestamps: false,
        failed_write_count: Some(3),
        leaves_filter: true,
        ignores_serial: true,
        searches_network: true,
        ..UNKNOWN
    },
    Driver {
        name: "uhd",
        // This driver reports the family of the board, not its own name.
        keys: &[
            "uhd", "usrp", "b100", "b200", "e3x0", "e3xx", "n3xx", "x300", "x4xx",
        ],
        tx_mode: TxMode::Timed { acknowledges: true },
        slow_to_open: true,
        // By default only the first packet of a late burst is dropped, and the rest goes out.
        tx_stream_args: "underflow_policy=next_burst",
        searches_network: true,
        keeps_stale_samples: true,
        keeps_tx_stream: true,
        ..UNKNOWN
    },
    Driver {
        name: "bladerf",
        keys: &["bladerf"],
        tx_mode: TxMode::Timed {
            acknowledges: false,
        },
        slow_to_open: true,
        leaves_filter: true,
        // A bladeRF 1's narrowest filter is 1.5 MHz wide.
        advised_rate: Some(2e6),
        // Its default buffer. Headers take a few of these samples.
        tx_padding: 4096,
        sends_late_bursts: true,
        keeps_stale_samples: true,
        ..UNKNOWN
    },
    Driver {
        name: "lime",
        keys: &["lime"],
        tx_mode: TxMode::Timed {
            acknowledges: false,
        },
        slow_to_open: true,
        times_each_write: true,
        keeps_tx_stream: true,
        ..UNKNOWN
    },
];

impl Driver {
    /// The driver of the first of `names` that is known. Pass a device's driver key, its hardware key and its
    /// `driver=`: the first two identify the real driver behind `driver=remote`.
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
