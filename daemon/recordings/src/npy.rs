//! Arrays of numbers as `numpy.save` writes them, in versions 1 to 3 of the format.

use std::io::Read;

use num_complex::Complex32;

use crate::format::SampleFormat;

/// What every such file begins with.
pub const MAGIC: &[u8] = b"\x93NUMPY";
/// numpy's own reader refuses a longer one too.
const MAX_HEADER_BYTES: usize = 10_000;

/// Reads well after a file's name and a colon.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NpyError {
    #[error("its .npy header is damaged; save it again with numpy.save")]
    Damaged,
    #[error("it is in version {0} of the .npy format, and only 1 to 3 are known")]
    Version(u8),
    #[error(
        "its dtype is {0:?}; save booleans, integers, or floats or complex numbers of at most double precision"
    )]
    Dtype(String),
    #[error(
        "its shape {shape:?} takes {expected} bytes, but {found} follow the header; save one array, whole"
    )]
    Length {
        shape: Vec<usize>,
        expected: usize,
        found: usize,
    },
}

#[derive(Clone, Copy, Debug)]
enum Kind {
    Bool,
    Signed,
    Unsigned,
    Float,
    Complex,
}

#[derive(Clone, Copy, Debug)]
struct Dtype {
    kind: Kind,
    bytes: usize,
    is_big_endian: bool,
}

#[derive(Debug)]
pub struct Header {
    pub shape: Vec<usize>,
    /// Whether the first index varies fastest in the file, and not the last.
    pub is_fortran_order: bool,
    dtype: Dtype,
    data_bytes: usize,
}

impl Header {
    /// Leaves `source` at the first value.
    pub fn read(mut source: impl Read) -> Result<Self, NpyError> {
        let mut fill = |bytes: &mut [u8]| source.read_exact(bytes).or(Err(NpyError::Damaged));
        let (mut start, mut length) = ([0; 8], [0; 4]);
        fill(&mut start)?;
        match start.strip_prefix(MAGIC) {
            Some([1, _]) => fill(&mut length[..2])?,
            Some([2 | 3, _]) => fill(&mut length)?,
            Some(&[major, _]) => return Err(NpyError::Version(major)),
            _ => return Err(NpyError::Damaged),
        }
        let length = u32::from_le_bytes(length) as usize;
        if length > MAX_HEADER_BYTES {
            return Err(NpyError::Damaged);
        }
        let mut text = vec![0; length];
        fill(&mut text)?;
        let text = String::from_utf8_lossy(&text).replace('"', "'");
        let text: String = text.split_whitespace().collect();
        let dtype = Dtype::parse(value_of("descr", &text).ok_or(NpyError::Damaged)?)?;
        Self::of(&text, dtype).ok_or(NpyError::Damaged)
    }

    fn of(text: &str, dtype: Dtype) -> Option<Self> {
        let is_fortran_order = match value_of("fortran_order", text)?.split([',', '}']).next()? {
            "True" => true,
            "False" => false,
            _ => return None,
        };
        let (shape, _) = value_of("shape", text)?
            .strip_prefix('(')?
            .split_once(')')?;
        // Python 2 marked long integers with an L.
        let sizes =
            (shape.split_terminator(',')).map(|size| size.trim_end_matches('L').parse().ok());
        let shape: Vec<usize> = sizes.collect::<Option<_>>()?;
        let data_bytes =
            (shape.iter()).try_fold(dtype.bytes, |bytes, &size| bytes.checked_mul(size))?;
        Some(Self {
            shape,
            is_fortran_order,
            dtype,
            data_bytes,
        })
    }

    /// How long the values are, by the shape.
    pub(crate) fn data_bytes(&self) -> usize {
        self.data_bytes
    }

    /// The format of one value, if samples can have it.
    pub(crate) fn sample_format(&self) -> Option<SampleFormat> {
        let bits = 8 * self.dtype.bytes;
        let order = if self.dtype.is_big_endian { "be" } else { "le" };
        let name = match self.dtype.kind {
            Kind::Bool => return None,
            Kind::Signed => format!("ri{bits}_{order}"),
            Kind::Unsigned => format!("ru{bits}_{order}"),
            Kind::Float => format!("rf{bits}_{order}"),
            Kind::Complex => format!("cf{}_{order}", bits / 2),
        };
        name.parse().ok()
    }

    /// The values in `data`, which is all that follows the header, with the last index varying
    /// fastest. Integers are not scaled.
    pub fn values<'a>(
        &'a self,
        data: &'a [u8],
    ) -> Result<impl ExactSizeIterator<Item = Complex32> + 'a, NpyError> {
        if data.len() != self.data_bytes {
            return Err(NpyError::Length {
                shape: self.shape.clone(),
                expected: self.data_bytes,
                found: data.len(),
            });
        }
        let width = self.dtype.bytes;
        let value =
            move |index| (self.dtype).decode(&data[self.position(index) * width..][..width]);
        Ok((0..data.len() / width).map(value))
    }

    /// Where the file has the value that comes at `index` in C order.
    fn position(&self, index: usize) -> usize {
        if !self.is_fortran_order {
            return index;
        }
        let step = |(rest, position), size| (rest / size, position * size + rest % size);
        self.shape.iter().rev().copied().fold((index, 0), step).1
    }
}

/// The rest of a Python dictionary without spaces, from the value of `key` on.
fn value_of<'a>(key: &str, dictionary: &'a str) -> Option<&'a str> {
    Some(dictionary.split_once(&format!("'{key}':"))?.1)
}

impl Dtype {
    /// From a text that begins as `'<f8'` does.
    fn parse(text: &str) -> Result<Self, NpyError> {
        let name = text
            .strip_prefix('\'')
            .and_then(|text| text.split('\'').next());
        let name = name.unwrap_or("structured");
        let (kind, bytes) = match name.trim_start_matches(['<', '>', '|', '=']).as_bytes() {
            b"b1" => (Kind::Bool, 1),
            [b'i', size @ (b'1' | b'2' | b'4' | b'8')] => (Kind::Signed, size - b'0'),
            [b'u', size @ (b'1' | b'2' | b'4' | b'8')] => (Kind::Unsigned, size - b'0'),
            [b'f', size @ (b'2' | b'4' | b'8')] => (Kind::Float, size - b'0'),
            b"c8" => (Kind::Complex, 8),
            b"c16" => (Kind::Complex, 16),
            _ => return Err(NpyError::Dtype(name.chars().take(24).collect())),
        };
        Ok(Self {
            kind,
            bytes: bytes.into(),
            is_big_endian: name.starts_with('>'),
        })
    }

    fn decode(self, bytes: &[u8]) -> Complex32 {
        let unused_bits = 64_usize.saturating_sub(8 * bytes.len());
        match self.kind {
            Kind::Bool => f32::from(self.word(bytes) != 0).into(),
            Kind::Unsigned => (self.word(bytes) as f32).into(),
            Kind::Signed => {
                (((self.word(bytes) << unused_bits) as i64 >> unused_bits) as f32).into()
            }
            Kind::Float => self.float(bytes).into(),
            Kind::Complex => {
                let (re, im) = bytes.split_at(bytes.len() / 2);
                Complex32::new(self.float(re), self.float(im))
            }
        }
    }

    fn word(self, bytes: &[u8]) -> u64 {
        let push = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
        match self.is_big_endian {
            true => bytes.iter().fold(0, push),
            false => bytes.iter().rev().fold(0, push),
        }
    }

    fn float(self, bytes: &[u8]) -> f32 {
        let word = self.word(bytes);
        match bytes.len() {
            2 => half_precision(word as u16),
            4 => f32::from_bits(word as u32),
            _ => f64::from_bits(word) as f32,
        }
    }
}

fn half_precision(bits: u16) -> f32 {
    let (exponent, fraction) = (i32::from(bits >> 10 & 0x1f), f32::from(bits & 0x3ff));
    let magnitude = match exponent {
        0 => fraction * 2_f32.powi(-24),
        0x1f if fraction == 0.0 => f32::INFINITY,
        0x1f => f32::NAN,
        _ => (1024.0 + fraction) * 2_f32.powi(exponent - 25),
    };
    if bits >> 15 == 1 {
        -magnitude
    } else {
        magnitude
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn file(dtype: &str, order: &str, shape: &str, data: &[u8]) -> Vec<u8> {
        let text =
            format!("{{'descr': {dtype}, 'fortran_order': {order}, 'shape': {shape}, }}  \n");
        let length = (text.len() as u16).to_le_bytes();
        [MAGIC, &[1, 0], &length, text.as_bytes(), data].concat()
    }

    fn read(mut bytes: &[u8]) -> Result<Vec<Complex32>, NpyError> {
        let header = Header::read(&mut bytes)?;
        Ok(header.values(bytes)?.collect())
    }

    #[test]
    fn every_number_is_read_in_either_byte_order() {
        let cases: [(&str, &[u8], f32); 10] = [
            ("b1", &[1], 1.0),
            ("i1", &[0xfe], -2.0),
            ("u1", &[0xfe], 254.0),
            ("i2", &(-300_i16).to_le_bytes(), -300.0),
            ("u4", &70_000_u32.to_le_bytes(), 70e3),
            ("i8", &(-1_i64).to_le_bytes(), -1.0),
            ("f2", &[0x00, 0xba], -0.75),
            ("f2", &[0x00, 0x7c], f32::INFINITY),
            ("f4", &0.7_f32.to_le_bytes(), 0.7),
            ("f8", &(-0.7_f64).to_le_bytes(), -0.7),
        ];
        for (name, little, value) in cases {
            let big: Vec<u8> = little.iter().rev().copied().collect();
            for (order, data) in [('<', little), ('>', &big)] {
                let bytes = file(&format!("'{order}{name}'"), "False", "(1,)", data);
                assert_eq!(read(&bytes), Ok(vec![value.into()]), "{order}{name}");
            }
        }
        let single = [1.5_f32, -2.0].map(f32::to_le_bytes).concat();
        let double = [1.5_f64, -2.0].map(f64::to_be_bytes).concat();
        for (dtype, data) in [("'<c8'", single), ("'>c16'", double)] {
            let values = read(&file(dtype, "False", "()", &data));
            assert_eq!(values, Ok(vec![Complex32::new(1.5, -2.0)]));
        }
    }

    #[test]
    fn fortran_order_and_later_versions_give_the_same() {
        let plain = file("'|u1'", "False", "(2, 3)", &[1, 2, 3, 4, 5, 6]);
        let by_column = file("\"|u1\"", "True", "(2L, 3L)", &[1, 4, 2, 5, 3, 6]);
        let second = [MAGIC, &[2, 0], &plain[8..10], &[0, 0], &plain[10..]].concat();
        for other in [by_column, second] {
            assert_eq!(read(&other).unwrap(), read(&plain).unwrap());
        }
    }

    #[test]
    fn what_is_no_whole_array_of_numbers_is_refused() {
        for (dtype, shape, fragment) in [
            ("'|O'", "(4,)", "dtype is \"|O\""),
            ("[('a', '<f4')]", "(1,)", "structured"),
            ("'|u1'", "(5,)", "takes 5 bytes, but 4"),
            ("'|u1'", "(3,)", "takes 3 bytes, but 4"),
            ("'|u1'", "(-4,)", "damaged"),
            ("'<f4'", "(4294967296, 4294967296)", "damaged"),
        ] {
            let error = read(&file(dtype, "False", shape, &[0; 4])).unwrap_err();
            assert!(error.to_string().contains(fragment), "{error}");
        }
        assert_eq!(
            read(b"\x93NUMPY\x02\0\xff\xff\xff\xff"),
            Err(NpyError::Damaged)
        );
        assert_eq!(read(b"\x93NUMPY\x04\0"), Err(NpyError::Version(4)));
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn damage_is_read_or_refused_in_one_line(
            edits in prop::collection::vec((0..90_usize, any::<u8>()), 0..3),
            length in 0..200_usize,
        ) {
            let mut bytes = file("'<f4'", "True", "(2, 3)", &[7; 24]);
            edits.into_iter().for_each(|(at, byte)| bytes[at] = byte);
            bytes.truncate(length);
            if let Err(error) = read(&bytes) {
                prop_assert!(!error.to_string().contains('\n'));
            }
        }
    }
}
