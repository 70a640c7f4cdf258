//! An RFM69 as its datasheet describes it, from the SPI bus to the antenna. It shares no code with
//! rollcall's own modulator.

use std::cell::RefCell;
use std::convert::Infallible;
use std::f64::consts::{LN_2, PI, TAU};

use embedded_hal::spi::{ErrorType, Operation, SpiDevice};
use num_complex::Complex32;

const FIFO: usize = 0x00;
const OP_MODE: usize = 0x01;
const DATA_MODUL: usize = 0x02;
const BITRATE: usize = 0x03;
const FDEV: usize = 0x05;
const FRF: usize = 0x07;
const VERSION: usize = 0x10;
const PA_LEVEL: usize = 0x11;
const PA_RAMP: usize = 0x12;
const IRQ_FLAGS_1: usize = 0x27;
const IRQ_FLAGS_2: usize = 0x28;
const PREAMBLE: usize = 0x2c;
const SYNC_CONFIG: usize = 0x2e;
const SYNC_VALUE: usize = 0x2f;
const PACKET_CONFIG_1: usize = 0x37;
const PAYLOAD_LENGTH: usize = 0x38;
const AUTO_MODES: usize = 0x3b;
const FIFO_THRESH: usize = 0x3c;
const PACKET_CONFIG_2: usize = 0x3d;

const AFTER_RESET: [(usize, &[u8]); 7] = [
    (
        OP_MODE,
        &[0x04, 0x00, 0x1a, 0x0b, 0x00, 0x52, 0xe4, 0xc0, 0x00],
    ),
    (VERSION, &[0x24, 0x9f, 0x09]),
    (IRQ_FLAGS_1, &[0x80]),
    (PREAMBLE, &[0x00, 0x03, 0x98]),
    (PACKET_CONFIG_1, &[0x10, 0x40]),
    (FIFO_THRESH, &[0x0f]),
    (PACKET_CONFIG_2, &[0x02]),
];
const RAMPS_US: [u16; 16] = [
    3400, 2000, 1000, 500, 250, 125, 100, 62, 50, 40, 31, 25, 20, 15, 12, 10,
];
const FIFO_BYTES: usize = 66;
const FIFO_OVERRUN: u8 = 0x10;
const PACKET_SENT: u8 = 0x08;
/// At 1 MHz.
const SPI_BYTE_S: f64 = 8e-6;
const STEPS_A_BIT: usize = 64;

/// The high-power module, whose antenna hangs on PA1.
pub struct Chip {
    registers: [u8; 0x80],
    fifo: Vec<u8>,
    crystal_hz: f64,
    /// The time on the air, which the test keeps.
    pub now_s: f64,
    pub packets: Vec<Packet>,
}

pub struct Packet {
    /// When the first bit starts. The amplifier ramps up on a bare carrier before, and down after.
    first_bit_s: f64,
    /// When the first bit from the FIFO starts.
    pub payload_s: f64,
    pub carrier_hz: f64,
    /// How long the chip stayed in transmit after the last bit.
    pub overrun_s: f64,
    bit_s: f64,
    ramp_s: f64,
    /// The phase at each step.
    radians: Vec<f64>,
}

impl Chip {
    pub fn new(crystal_ppm: f64) -> Self {
        let mut registers = [0; 0x80];
        for (first, values) in AFTER_RESET {
            registers[first..first + values.len()].copy_from_slice(values);
        }
        Self {
            registers,
            fifo: Vec::new(),
            crystal_hz: 32e6 * (1.0 + crystal_ppm * 1e-6),
            now_s: 0.0,
            packets: Vec::new(),
        }
    }

    fn number(&self, first: usize, bytes: usize) -> u32 {
        let bytes = self.registers[first..first + bytes].iter();
        bytes.fold(0, |number, &byte| (number << 8) | u32::from(byte))
    }

    fn write(&mut self, address: usize, value: u8) {
        match address {
            FIFO => {
                assert!(self.fifo.len() < FIFO_BYTES, "the FIFO overran");
                self.fifo.push(value);
                let [enter, exit, mode] = [(5, 7), (2, 7), (0, 3)]
                    .map(|(shift, mask)| self.registers[AUTO_MODES] >> shift & mask);
                if enter == 2
                    && self.fifo.len() == usize::from(self.registers[FIFO_THRESH] & 0x7f) + 1
                {
                    assert_eq!(
                        (exit, mode),
                        (6, 3),
                        "not in transmit until the packet is sent"
                    );
                    self.transmit();
                }
            }
            IRQ_FLAGS_2 if value & FIFO_OVERRUN != 0 => self.fifo.clear(),
            VERSION | IRQ_FLAGS_1 | IRQ_FLAGS_2 => {}
            OP_MODE => {
                let was_sending = self.is_in_transmit();
                self.registers[OP_MODE] = value;
                if self.is_in_transmit() {
                    self.transmit();
                } else if let Some(packet) = self.packets.last_mut().filter(|_| was_sending) {
                    packet.overrun_s = self.now_s - packet.end_s();
                }
            }
            _ => self.registers[address] = value,
        }
    }

    fn is_in_transmit(&self) -> bool {
        (self.registers[OP_MODE] >> 2) & 7 == 3
    }

    fn read(&self, address: usize) -> u8 {
        let has_sent = (self.packets.last()).is_some_and(|packet| self.now_s >= packet.end_s());
        match address {
            IRQ_FLAGS_2 if self.is_in_transmit() && has_sent => PACKET_SENT,
            _ => self.registers[address],
        }
    }

    /// Sends the FIFO at once. A setting that would spoil a beacon, or stall the chip, fails the test.
    fn transmit(&mut self) {
        let registers = self.registers;
        assert_eq!(registers[DATA_MODUL] & 0x78, 0, "not FSK in packet mode");
        assert_eq!(
            registers[PACKET_CONFIG_1] & 0xf0,
            0,
            "a length byte, coding or a CRC"
        );
        assert_eq!(registers[PACKET_CONFIG_2] & 1, 0, "encryption");
        assert_eq!(
            registers[PA_LEVEL] & 0xc0,
            0x40,
            "an amplifier with no antenna"
        );
        let threshold = usize::from(registers[FIFO_THRESH]);
        assert!(
            threshold >= 0x80 || self.fifo.len() > threshold,
            "it never starts"
        );
        let length = usize::from(registers[PAYLOAD_LENGTH]);
        assert!((1..=self.fifo.len()).contains(&length), "the FIFO runs dry");

        let mut bytes = vec![0xaa; self.number(PREAMBLE, 2) as usize];
        if registers[SYNC_CONFIG] & 0x80 != 0 {
            let size = 1 + usize::from((registers[SYNC_CONFIG] >> 3) & 7);
            bytes.extend(&registers[SYNC_VALUE..SYNC_VALUE + size]);
        }
        let header_bits = 8.0 * bytes.len() as f64;
        bytes.extend(self.fifo.drain(..length));

        let step_hz = self.crystal_hz / f64::from(1 << 19);
        let bit_s = f64::from(self.number(BITRATE, 2)) / self.crystal_hz;
        let deviation_hz = f64::from(self.number(FDEV, 2) & 0x3fff) * step_hz;
        let bt = [None, Some(1.0), Some(0.5), Some(0.3)][usize::from(registers[DATA_MODUL] & 3)];
        let ramp_s = f64::from(RAMPS_US[usize::from(registers[PA_RAMP] & 15)]) * 1e-6;
        let first_bit_s = self.now_s + ramp_s;
        self.packets.push(Packet {
            first_bit_s,
            payload_s: first_bit_s + header_bits * bit_s,
            carrier_hz: f64::from(self.number(FRF, 3)) * step_hz,
            overrun_s: 0.0,
            bit_s,
            ramp_s,
            radians: modulate(&bytes, bt, TAU * deviation_hz * bit_s),
        });
    }
}

/// Filters the bits, top one first, and integrates them to a phase.
fn modulate(bytes: &[u8], bt: Option<f64>, radians_a_bit: f64) -> Vec<f64> {
    let reach = 2 * STEPS_A_BIT;
    let taps: Vec<f64> = (0..=2 * reach)
        .map(|tap| {
            let bits = (tap as f64 - reach as f64) / STEPS_A_BIT as f64;
            bt.map_or(f64::from(tap == reach), |bt| {
                (-2.0 * (PI * bt * bits).powi(2) / LN_2).exp()
            })
        })
        .collect();
    let scale = radians_a_bit / STEPS_A_BIT as f64 / taps.iter().sum::<f64>();
    // One bit's frequency pulse, which starts `reach` steps before the bit.
    let mut pulse = vec![0.0; STEPS_A_BIT + 2 * reach];
    for step in 0..STEPS_A_BIT {
        for (sum, tap) in pulse[step..].iter_mut().zip(&taps) {
            *sum += tap * scale;
        }
    }
    let mut turns = vec![0.0; 8 * bytes.len() * STEPS_A_BIT + 2 * reach];
    for bit in 0..8 * bytes.len() {
        let sign = if (bytes[bit / 8] << (bit % 8)) & 0x80 != 0 {
            1.0
        } else {
            -1.0
        };
        for (turn, share) in turns[bit * STEPS_A_BIT..].iter_mut().zip(&pulse) {
            *turn += sign * share;
        }
    }
    let phases = turns.iter().scan(0.0, |phase: &mut f64, turn| {
        let next = *phase + turn;
        Some(std::mem::replace(phase, next))
    });
    phases
        .skip(reach)
        .take(turns.len() + 1 - 2 * reach)
        .collect()
}

impl Packet {
    fn end_s(&self) -> f64 {
        self.first_bit_s + (self.radians.len() / STEPS_A_BIT) as f64 * self.bit_s
    }

    /// Adds what a receiver that is tuned to `centre_hz` gets.
    pub fn add_to(&self, samples: &mut [Complex32], rate: f64, centre_hz: f64, amplitude: f64) {
        let last_step = self.radians.len() - 1;
        let length_s = (last_step / STEPS_A_BIT) as f64 * self.bit_s;
        let index = |since_s: f64| ((self.first_bit_s + since_s) * rate) as usize;
        let covered = samples
            .iter_mut()
            .enumerate()
            .take(index(length_s + self.ramp_s));
        for (n, sample) in covered.skip(index(-self.ramp_s)) {
            let since_s = n as f64 / rate - self.first_bit_s;
            let step = (since_s / self.bit_s * STEPS_A_BIT as f64).round() as usize;
            let carrier = TAU * ((self.carrier_hz - centre_hz) * since_s).fract();
            let level = (1.0 + since_s.min(length_s - since_s) / self.ramp_s).clamp(0.0, 1.0);
            let phase = carrier + self.radians[step.min(last_step)];
            *sample += Complex32::from_polar((amplitude * level) as f32, phase as f32);
        }
    }
}

/// The firmware's end of the bus.
pub struct Bus<'a>(pub &'a RefCell<Chip>);

impl ErrorType for Bus<'_> {
    type Error = Infallible;
}

impl SpiDevice for Bus<'_> {
    /// The first byte is an address, whose top bit asks to write. It counts up, but for the FIFO's.
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), Infallible> {
        let mut chip = self.0.borrow_mut();
        let mut access = None;
        let mut exchange = |byte: u8| {
            chip.now_s += SPI_BYTE_S;
            let Some((is_write, address)) = access else {
                access = Some((byte & 0x80 != 0, usize::from(byte & 0x7f)));
                return 0;
            };
            access = Some((is_write, address + usize::from(address != FIFO)));
            let old = chip.read(address);
            if is_write {
                chip.write(address, byte);
            }
            old
        };
        for operation in operations {
            match operation {
                Operation::Write(bytes) => bytes.iter().for_each(|&byte| _ = exchange(byte)),
                Operation::TransferInPlace(bytes) => {
                    bytes.iter_mut().for_each(|byte| *byte = exchange(*byte));
                }
                other => panic!("the driver does not use {other:?}"),
            }
        }
        Ok(())
    }
}
