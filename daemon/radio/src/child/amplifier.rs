//! An amplifier that serves both directions of a half-duplex radio, and forgets its setting.
//!
//! A HackRF turns it off whenever a stream stops. Its driver sets it again only on a switch between directions
//! whose settings differ, and Debian's build never applies a setting that is made while idle.

use anyhow::{Context, Result};
use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, Direction};

use super::checks::describe;
use crate::hardware::drivers::Driver;

#[derive(Clone)]
pub struct SharedAmplifier {
    device: Device,
    channel: usize,
    name: &'static str,
    tx_db: f64,
}

impl SharedAmplifier {
    /// The one that `device` has, if any. Its gains must have been set.
    pub fn find(device: &Device, driver: &Driver, channel: usize) -> Option<Self> {
        let name = driver.shared_amplifier?;
        let stages = device.list_gains(Tx, channel).ok()?;
        stages.iter().find(|stage| *stage == name)?;
        Some(Self {
            device: device.clone(),
            channel,
            name,
            tx_db: device.gain_element(Tx, channel, name).ok()?,
        })
    }

    /// The driver is asked for the setting, since automatic gain may have changed it.
    pub fn handle_rx_started(&self) -> Result<()> {
        let rx_db = self.device.gain_element(Rx, self.channel, self.name);
        self.set(Rx, rx_db.map_err(describe)?)
    }

    /// The silence that leads a burst leaves time for this.
    pub fn handle_tx_started(&self) -> Result<()> {
        self.set(Tx, self.tx_db)
    }

    /// The switch back to RX happens inside a later read. If the driver knows that the amplifier is off, it turns
    /// it on then, provided that RX needs it.
    pub fn handle_tx_ended(&self) -> Result<()> {
        self.set(Tx, 0.0)
    }

    fn set(&self, direction: Direction, gain_db: f64) -> Result<()> {
        let set = (self.device).set_gain_element(direction, self.channel, self.name, gain_db);
        set.map_err(describe).context("cannot set its amplifier")
    }
}
