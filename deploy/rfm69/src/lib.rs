//! Example firmware: an RFM69 as a node of the network in `deploy/examples/motes.toml`.
//!
//! It needs an SPI device and a timer from the board. Copy it, and change the constants to suit.
//! It has run against a model of the chip, and never on a real one.
//!
//! ```no_run
//! use embedded_hal::spi::SpiDevice;
//! use rollcall_rfm69::{Error, Module, Mote};
//!
//! fn run<S: SpiDevice>(spi: S, sleep_until_us: fn(u64)) -> Result<(), Error<S::Error>> {
//!     let mut mote = Mote::new(spi, Module::HighPower, 5)?;
//!     loop {
//!         mote.send_next(sleep_until_us)?;
//!     }
//! }
//! ```
#![no_std]
#![forbid(unsafe_code)]

use core::num::NonZeroU16;

use embedded_hal::spi::SpiDevice;
use rfm69::Rfm69;
use rfm69::registers::{
    DataMode, FifoMode, InterPacketRxDelay, Modulation, ModulationShaping, ModulationType,
    PacketConfig, PacketDc, PacketFiltering, PacketFormat, Registers,
};
use rollcall_mote::{Code, Slots, beacon};

// These must agree with the gateway's config.
const FREQUENCY_HZ: u32 = 915_000_000;
const CHIP_RATE: u32 = 250_000;
const DEVIATION_HZ: u32 = CHIP_RATE / 4;
/// The Gaussian filter with BT = 0.5.
const SHAPING: ModulationShaping = ModulationShaping::Shaping10;
const CODE: Code = Code::Gold { degree: 7 };
const REPEATS: u16 = 4;
const SLOT_CHIPS: u64 = 2500;

/// Ten bursts a second, which fill 2 % of the time.
const ONE_SLOT_IN: NonZeroU16 = NonZeroU16::new(10).unwrap();
const FIFO_BYTES: usize = 66;
/// `RegAutoModes`: transmit from when the FIFO passes its level until the packet is sent. Left to the firmware, the
/// chip would send on until that had noticed.
const SEND_ONE_PACKET: u8 = 0b010 << 5 | 0b110 << 2 | 0b11;
const CHIP_VERSION: u8 = 0x24;

/// The two kinds of module wire different amplifiers to the antenna.
#[derive(Clone, Copy, Debug)]
pub enum Module {
    /// RFM69W and RFM69CW.
    Standard,
    /// RFM69HW and RFM69HCW.
    HighPower,
}

impl Module {
    /// `RegPaLevel` for -2 dBm, the least that both can send.
    fn pa_level(self) -> u8 {
        let amplifier = match self {
            Self::Standard => 0x80,
            Self::HighPower => 0x40,
        };
        amplifier | 16
    }
}

/// Why the mote cannot send.
#[derive(Debug)]
pub enum Error<Bus> {
    /// The id or the constants give no beacon that fits the chip's buffer.
    Beacon(rollcall_mote::Error),
    /// What answers on the bus is no RFM69, so check the wiring.
    NoChip,
    /// The driver failed.
    Radio(rfm69::Error<Bus>),
}

impl<Bus> From<rfm69::Error<Bus>> for Error<Bus> {
    fn from(error: rfm69::Error<Bus>) -> Self {
        Self::Radio(error)
    }
}

/// A node that sends its beacon in random slots, and never listens.
pub struct Mote<Spi> {
    radio: Rfm69<Spi>,
    buffer: [u8; FIFO_BYTES],
    length: usize,
    slots: Slots,
    slot: u64,
}

impl<Spi: SpiDevice> Mote<Spi> {
    /// Sets up a chip that has just been reset, to send as `node`.
    pub fn new(spi: Spi, module: Module, node: u32) -> Result<Self, Error<Spi::Error>> {
        let mut buffer = [0; FIFO_BYTES];
        let bytes = beacon(CODE, node, REPEATS, &mut buffer).map_err(Error::Beacon)?;
        let length = bytes.len();

        let mut radio = Rfm69::new(spi);
        if radio.read(Registers::Version)? != CHIP_VERSION {
            return Err(Error::NoChip);
        }
        radio.modulation(Modulation {
            data_mode: DataMode::Packet,
            modulation_type: ModulationType::Fsk,
            shaping: SHAPING,
        })?;
        radio.frequency(FREQUENCY_HZ)?;
        radio.bit_rate(CHIP_RATE)?;
        radio.fdev(DEVIATION_HZ)?;
        radio.write(Registers::PaLevel, module.pa_level())?;
        // The gateway needs no preamble. One byte keeps the first chips clear of the chip's start-up.
        radio.preamble(1)?;
        radio.sync(&[])?;
        radio.packet(PacketConfig {
            format: PacketFormat::Fixed(length as u8),
            dc: PacketDc::None,
            crc: false,
            filtering: PacketFiltering::None,
            interpacket_rx_delay: InterPacketRxDelay::Delay1Bit,
            auto_rx_restart: false,
        })?;
        // The level is passed by the last byte.
        radio.fifo_mode(FifoMode::Level(length as u8 - 1))?;
        radio.write(Registers::AutoModes, SEND_ONE_PACKET)?;
        Ok(Self {
            radio,
            buffer,
            length,
            slots: Slots::new(node, ONE_SLOT_IN),
            slot: 0,
        })
    }

    /// Chooses a slot, waits for it, and starts one burst, which the chip ends by itself.
    ///
    /// `sleep_until_us` is given a time in microseconds since [`Mote::new`]. Deadlines, unlike
    /// delays, keep the bursts on one grid of slots, where the gateway expects a node that it knows.
    pub fn send_next(&mut self, sleep_until_us: impl FnOnce(u64)) -> Result<(), Error<Spi::Error>> {
        self.slot += u64::from(self.slots.until_next());
        sleep_until_us(self.slot * SLOT_CHIPS * 1_000_000 / u64::from(CHIP_RATE));
        Ok(self
            .radio
            .write_many(Registers::Fifo, &self.buffer[..self.length])?)
    }
}
