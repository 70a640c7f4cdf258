//! The payload that follows a beacon: one word and its checksum, by cyclic code shift keying (CCSK).
//!
//! Each period is the sender's own signature at a cyclic shift, which carries `degree - 1` bits.
//! `docs/reference/air-interface.md` specifies the format.

use crc::{CRC_16_IBM_3740, Crc};

const CHECKSUM: Crc<u16> = Crc::<u16>::new(&CRC_16_IBM_3740);
const CHECKSUM_BITS: u32 = u16::BITS;
/// A version 1 word has this many bits plus `degree`, which is enough bits for an id.
const FIXED_WORD_BITS: u32 = 25;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PayloadFormat {
    degree: u32,
    /// A word of version 2 has 64 bits.
    has_addresses: bool,
}

impl PayloadFormat {
    /// For a family's register of 4 to 11 bits.
    pub fn new(degree: u32, has_addresses: bool) -> Self {
        Self {
            degree: degree.clamp(4, 11),
            has_addresses,
        }
    }

    fn word_bits(self) -> u32 {
        if self.has_addresses {
            u64::BITS
        } else {
            FIXED_WORD_BITS + self.degree
        }
    }

    fn symbol_bits(self) -> u32 {
        self.degree - 1
    }

    /// The size of the symbol alphabet.
    pub fn symbols(self) -> usize {
        1 << self.symbol_bits()
    }

    pub fn periods(self) -> usize {
        (self.word_bits() + CHECKSUM_BITS).div_ceil(self.symbol_bits()) as usize
    }

    fn padding_bits(self) -> u32 {
        self.periods() as u32 * self.symbol_bits() - self.word_bits() - CHECKSUM_BITS
    }

    /// The chip with which a period begins. Periods alternate between the two halves of the range of shifts, so
    /// that no run of periods looks like a beacon.
    pub fn shift(self, period: usize, symbol: usize) -> usize {
        let half = self.symbols();
        (half / 2 + period * half + symbol) % (2 * half - 1)
    }

    /// The symbol of each period. Bits that the word has no room for are dropped.
    pub fn encode(self, sender: u32, word: u64) -> impl Iterator<Item = usize> {
        let word = u128::from(word) & ((1 << self.word_bits()) - 1);
        let bits = (word << CHECKSUM_BITS | self.checksum(sender, word)) << self.padding_bits();
        let later = (0..self.periods() as u32).rev();
        later.map(move |later| (bits >> (later * self.symbol_bits())) as usize % self.symbols())
    }

    /// The word, if these symbols are a valid encoding of one by `sender`.
    pub fn decode(self, sender: u32, symbols: impl Iterator<Item = usize> + Clone) -> Option<u64> {
        let append = |bits: u128, symbol: usize| bits << self.symbol_bits() | symbol as u128;
        let word =
            (symbols.clone().fold(0, append) >> (self.padding_bits() + CHECKSUM_BITS)) as u64;
        self.encode(sender, word).eq(symbols).then_some(word)
    }

    /// The CRC over two bytes of the sender's id, and then five or eight bytes of the word.
    fn checksum(self, sender: u32, word: u128) -> u128 {
        let word_bytes = if self.has_addresses { 8 } else { 5 };
        let bytes = (u128::from(sender) << (8 * word_bytes) | word).to_be_bytes();
        CHECKSUM
            .checksum(&bytes[bytes.len() - 2 - word_bytes..])
            .into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_word_comes_back_only_whole_and_from_its_sender() {
        for format in
            (4..=11).flat_map(|degree| [false, true].map(|has| PayloadFormat::new(degree, has)))
        {
            let word = 0x9e37_79b9_7f4a_7c15 >> (64 - format.word_bits());
            let sent: Vec<usize> = format.encode(3, word).collect();
            let decode = |sender, symbols: &[usize]| format.decode(sender, symbols.iter().copied());
            assert_eq!(decode(3, &sent), Some(word));
            assert_eq!(decode(4, &sent), None);
            assert_eq!(decode(3, &sent[1..]), None);
            for (period, error) in
                (0..sent.len()).flat_map(|p| (1..format.symbols()).map(move |e| (p, e)))
            {
                let mut heard = sent.clone();
                heard[period] ^= error;
                assert_eq!(decode(3, &heard), None);
            }
        }
    }
}
