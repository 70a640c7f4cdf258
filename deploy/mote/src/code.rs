//! A node's air bits, straight from the shift registers.

use core::fmt;

/// The `code` and `degree` of the network's profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Code {
    /// Gold codes.
    Gold {
        /// 5, 6, 7, 9, 10 or 11.
        degree: u8,
    },
    /// The small Kasami set.
    Kasami {
        /// 4, 6, 8 or 10.
        degree: u8,
    },
}

/// Why there is no such beacon.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Error {
    /// The family has no codes of this degree.
    Degree,
    /// The id is 0, or beyond the family.
    Node,
    /// `repeats` is not 1 to 256.
    Repeats,
    /// The epoch has no counter left. Store the next one, and start anew with that.
    Epoch,
    /// The burst is longer than the buffer.
    Buffer {
        /// The burst's length.
        needed_bytes: u32,
    },
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Degree => f.write_str("this family has no codes of that degree"),
            Self::Node => f.write_str("this code and degree have no such id"),
            Self::Repeats => write!(f, "repeats must be 1 to {MAX_REPEATS}"),
            Self::Epoch => f.write_str("this epoch is used up"),
            Self::Buffer { needed_bytes } => write!(f, "the buffer needs {needed_bytes} bytes"),
        }
    }
}

impl core::error::Error for Error {}

const MAX_REPEATS: u16 = 256;

/// A maximal-length sequence that starts with ones.
#[derive(Clone, Copy)]
struct Register {
    /// The next `degree` bits, the first of them lowest.
    state: u16,
    feedback: u16,
    degree: u8,
}

impl Register {
    /// The first tap is the degree.
    fn new(taps: &[u8]) -> Self {
        let degree = taps[0];
        Self {
            state: (1 << degree) - 1,
            feedback: taps.iter().map(|tap| 1 << (degree - tap)).sum(),
            degree,
        }
    }

    /// Gives the next bit, and moves on by `steps`.
    fn take(&mut self, steps: u32) -> bool {
        let bit = self.state & 1 == 1;
        for _ in 0..steps {
            let newest = (self.state & self.feedback).count_ones() as u16 & 1;
            self.state = (self.state >> 1) | (newest << (self.degree - 1));
        }
        bit
    }
}

impl Code {
    pub(crate) fn degree(self) -> Result<u32, Error> {
        Ok(self.registers()?.0.degree.into())
    }

    /// The sequence that all ids share, the one that an id shifts, and the latter's decimation.
    fn registers(self) -> Result<(Register, Register, u32), Error> {
        let gold = |u: &[u8], v: &[u8]| (Register::new(u), Register::new(v), 1);
        let kasami = |u: &[u8]| (Register::new(u), Register::new(u), (1 << (u[0] / 2)) + 1);
        Ok(match self {
            Self::Gold { degree: 5 } => gold(&[5, 2], &[5, 4, 3, 2]),
            Self::Gold { degree: 6 } => gold(&[6, 1], &[6, 5, 2, 1]),
            Self::Gold { degree: 7 } => gold(&[7, 3], &[7, 3, 2, 1]),
            Self::Gold { degree: 9 } => gold(&[9, 4], &[9, 6, 4, 3]),
            Self::Gold { degree: 10 } => gold(&[10, 3], &[10, 9, 8, 6, 3, 2]),
            Self::Gold { degree: 11 } => gold(&[11, 2], &[11, 8, 5, 2]),
            Self::Kasami { degree: 4 } => kasami(&[4, 3]),
            Self::Kasami { degree: 6 } => kasami(&[6, 1]),
            Self::Kasami { degree: 8 } => kasami(&[8, 4, 3, 2]),
            Self::Kasami { degree: 10 } => kasami(&[10, 3]),
            _ => return Err(Error::Degree),
        })
    }
}

/// Writes the burst of `node` to the start of `buffer`, and returns that part.
///
/// The first bit is the top of the first byte, a 1 is the higher frequency, and zeros fill the last
/// byte. `repeats` is the profile's.
pub fn beacon(code: Code, node: u32, repeats: u16, buffer: &mut [u8]) -> Result<&[u8], Error> {
    burst(code, node, repeats, [].into_iter(), buffer)
}

/// The same, followed by a period of the signature from each of these chips on.
pub(crate) fn burst(
    code: Code,
    node: u32,
    repeats: u16,
    shifts: impl ExactSizeIterator<Item = u32>,
    buffer: &mut [u8],
) -> Result<&[u8], Error> {
    let (mut shared, mut shifted, stride) = code.registers()?;
    let period = (1_u32 << shared.degree) - 1;
    if !(1..=period / stride).contains(&node) {
        return Err(Error::Node);
    }
    if !(1..=MAX_REPEATS).contains(&repeats) {
        return Err(Error::Repeats);
    }
    let chips = period * u32::from(repeats);
    let needed_bytes = (chips + period * shifts.len() as u32).div_ceil(8);
    let bytes = (usize::try_from(needed_bytes).ok())
        .and_then(|length| buffer.get_mut(..length))
        .ok_or(Error::Buffer { needed_bytes })?;
    bytes.fill(0);

    // A register cannot run backwards, so a delay is the rest of a period forwards.
    shifted.take(period - (node - 1) * stride);
    let mut before = false;
    for index in 0..chips {
        let chip = shared.take(1) ^ shifted.take(stride);
        bytes[(index / 8) as usize] |= u8::from(chip ^ before) << (7 - index % 8);
        before = chip;
    }
    for (shift, first) in shifts.zip((chips..).step_by(period as usize)) {
        // Whole periods have brought both registers back to chip 0.
        let (mut shared, mut shifted, steps) = (shared, shifted, (shift + period - 1) % period);
        shared.take(steps);
        shifted.take(steps * stride % period);
        let mut before = shared.take(1) ^ shifted.take(stride);
        for index in first..first + period {
            let chip = shared.take(1) ^ shifted.take(stride);
            bytes[(index / 8) as usize] |= u8::from(chip ^ before) << (7 - index % 8);
            before = chip;
        }
    }
    Ok(bytes)
}
