//! Beacons that carry an address, and prove the network's key.

use core::fmt;

use crc::{CRC_16_IBM_3740, Crc, NoTable};
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::code::{Code, Error, burst};

/// The flag which tells gateways that it cannot answer them.
const HAS_NO_RECEIVER: u64 = 2;
const MAX_NODE: u32 = 128;
/// A word and its checksum.
const PAYLOAD_BITS: u32 = 64 + 16;

/// A mote of a network with a key.
///
/// A gateway refuses any counter that it has seen, so keep an *epoch* in flash. Add one to it at each start, and on
/// [`Error::Epoch`], and store it before sending.
///
/// ```
/// use rollcall_mote::{Code, Keyed};
///
/// let (key, stored_epoch) = ([7; 32], 41);
/// let mut mote = Keyed::new(&key, 0x1a2b_3c4d, stored_epoch + 1);
/// let mut buffer = [0; 286];
/// let bytes = mote.next_burst(Code::Gold { degree: 7 }, 5, 4, &mut buffer)?;
/// assert_eq!(bytes.len(), 286);
/// # Ok::<(), rollcall_mote::Error>(())
/// ```
pub struct Keyed {
    mac: Hmac<Sha256>,
    address: u32,
    epoch: u32,
    bursts: u32,
}

impl fmt::Debug for Keyed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyed")
            .field("address", &self.address)
            .finish_non_exhaustive()
    }
}

impl Keyed {
    /// `key` has the bytes of the key file. Take the `address` from the chip's serial number.
    pub fn new(key: &[u8; 32], address: u32, epoch: u32) -> Self {
        // HMAC pads a short key with zeros.
        let mut block = [0; 64];
        block[..key.len()].copy_from_slice(key);
        Self {
            mac: Hmac::new(&block.into()),
            address,
            epoch,
            bursts: 0,
        }
    }

    /// Writes the next burst as [`beacon`](crate::beacon) does. No two are alike, and an epoch has 65,535.
    pub fn next_burst<'a>(
        &mut self,
        code: Code,
        node: u32,
        repeats: u16,
        buffer: &'a mut [u8],
    ) -> Result<&'a [u8], Error> {
        let number = u16::try_from(self.bursts + 1).or(Err(Error::Epoch))?;
        if node > MAX_NODE {
            return Err(Error::Node);
        }
        let word = self.word(node as u8, u64::from(self.epoch) << 16 | u64::from(number));
        let checked = (u128::from(node) << 64 | u128::from(word)).to_be_bytes();
        let checksum = Crc::<u16, NoTable>::new(&CRC_16_IBM_3740).checksum(&checked[6..]);
        let symbol_bits = code.degree()? - 1;
        let (periods, half) = (PAYLOAD_BITS.div_ceil(symbol_bits), 1 << symbol_bits);
        let bits = (u128::from(word) << 16 | u128::from(checksum))
            << (periods * symbol_bits - PAYLOAD_BITS);
        let shifts = (0..periods).map(|period| {
            let symbol = (bits >> ((periods - 1 - period) * symbol_bits)) as u32 % half;
            (half / 2 + period * half + symbol) % (2 * half - 1)
        });
        let bytes = burst(code, node, repeats, shifts, buffer)?;
        self.bursts += 1;
        Ok(bytes)
    }

    /// It says who it is, then its counter, and then twice, with a tag, that it hears nobody.
    fn word(&self, node: u8, counter: u64) -> u64 {
        let origin = 6 << 60 | u64::from(self.address) << 28 | HAS_NO_RECEIVER;
        match self.bursts % 4 {
            0 => origin,
            1 => 7 << 60 | counter << 12 | u64::from(self.address % (1 << 12)),
            turn => {
                let window = (self.bursts / 4 * 2 + turn) % 16;
                let header = 1 << 31 | window << 27 | (counter % 64) as u32;
                let mac = (self.mac.clone().chain_update([2, node]))
                    .chain_update(origin.to_be_bytes())
                    .chain_update(counter.to_be_bytes())
                    .chain_update(header.to_be_bytes())
                    .chain_update([0; 8]);
                let tag = mac.finalize().into_bytes();
                u64::from(header) << 32
                    | u64::from(u32::from_be_bytes([tag[0], tag[1], tag[2], tag[3]]))
            }
        }
    }
}
