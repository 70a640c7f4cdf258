//! Debian's SoapyRTLSDR and SoapyHackRF modules, over the vendor libraries' stubs in `tests/stubs`.

mod amplifier;
mod half_duplex;
mod receiving;

use std::path::Path;

use super::*;
use crate::support::UNPACKED;
use crate::support::test_radio::STUB_PATH;

const LEVEL: &str = "rollcall_radio_level_dbfs";
/// The scene's level at a gain of 0 dB. The stubs give it as it is at 30 dB.
const SCENE_DBFS: f64 = -45.8;

#[derive(Debug, Clone, Copy)]
struct Module {
    driver: &'static str,
    /// The lowest that it lists, and so the lightest.
    sample_rate: f64,
}

const RTLSDR: Module = Module {
    driver: "rtlsdr",
    sample_rate: 250e3,
};
const HACKRF: Module = Module {
    driver: "hackrf",
    sample_rate: 1e6,
};

impl Module {
    /// A board that hears the scene.
    fn board(self) -> TestRadio {
        let mut radio = TestRadio::sampling_at(self.sample_rate, "").asked_for(self.sample_rate);
        radio.args = format!("driver={}", self.driver);
        radio
    }

    fn start(self, radio: &TestRadio, settings: &str) -> Daemon {
        let module = Path::new(UNPACKED).join(self.driver);
        assert!(module.is_dir(), "run scripts/install-deps.sh test");
        let mut command = radio.command(settings);
        command.env("SOAPY_SDR_PLUGIN_PATH", module);
        // Ahead of any real library, so that no test can reach a real radio.
        command.env("LD_LIBRARY_PATH", &*STUB_PATH);
        Daemon::spawn(command.env("ROLLCALL_STUB_BOARD", radio.directory()))
    }
}

/// Waits for the level that the scene has at `gain_db`.
#[track_caller]
fn wait_for_level_at(daemon: &Daemon, gain_db: f64) {
    daemon.wait_for_metric(LEVEL, |dbfs| (dbfs - SCENE_DBFS - gain_db).abs() < 0.5);
}
