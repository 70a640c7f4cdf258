//! Which radio to open, and how to set it up.

use anyhow::{Result, ensure};
use serde::{Deserialize, Serialize};

pub const NOT_BUILT: &str = "radio.source is \"soapy\", but this rollcall was built without \
    SoapySDR; build it with its default features";

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SoapySettings {
    /// SoapySDR device arguments, such as `driver=uhd,serial=31C9237`.
    pub args: String,
    pub frequency_hz: f64,
    /// The rate to ask for. The radio may give another.
    pub sample_rate: f64,
}

impl SoapySettings {
    /// Checks the values, opening nothing. Any error is a fault of the config.
    pub fn validate(&self) -> Result<()> {
        ensure!(cfg!(feature = "soapy"), NOT_BUILT);
        validate_args(&self.args)?;
        for (key, value, example) in [
            ("frequency_hz", self.frequency_hz, "915e6"),
            ("sample_rate", self.sample_rate, "1e6"),
        ] {
            ensure!(
                value.is_finite() && value > 0.0,
                "radio.{key} is {value}; give a positive number, such as {example}"
            );
        }
        Ok(())
    }
}

/// SoapySDR drops what it cannot parse, and with no driver named opens the first radio it finds.
fn validate_args(args: &str) -> Result<()> {
    ensure!(
        !args.contains('\0'),
        "radio.args holds a NUL character; remove it"
    );
    let mut driver = "";
    for piece in args.split(',').filter(|piece| !piece.trim().is_empty()) {
        let (key, value) = piece.split_once('=').unwrap_or_default();
        ensure!(
            !key.trim().is_empty(),
            "radio.args holds {piece:?}, which is not key=value; write it as in \"driver=rtlsdr,serial=0001\""
        );
        if key.trim() == "driver" {
            driver = value.trim();
        }
    }
    ensure!(
        !driver.is_empty(),
        "radio.args names no driver, so any radio could open; add one, as in \"driver=rtlsdr\""
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn args_must_name_a_driver_and_lose_nothing() {
        for good in [
            "driver=uhd",
            " serial = 1 , driver = uhd ,",
            "driver=x,a=b=c",
        ] {
            assert!(validate_args(good).is_ok(), "{good}");
        }
        for bad in [
            "",
            "rtlsdr",
            "serial=1",
            "driver=",
            "remote:driver=uhd",
            "driver=uhd,driver=",
            "driver=uhd,31C9237",
            "driver=u\0hd",
        ] {
            assert!(validate_args(bad).is_err(), "{bad}");
        }
    }
}
