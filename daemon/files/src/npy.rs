//! Arrays of numbers as `numpy.save` writes them.

use std::io::{self, Read};

use npyz::half::f16;
use npyz::{DType, Deserialize, Endianness, NpyFile, NpyHeader, Order, TypeChar, TypeStr};
use num_complex::{Complex32, Complex64};

/// What every such file begins with.
pub const MAGIC: &[u8] = b"\x93NUMPY";
/// `npyz` allocates what a header claims, parses nested brackets in exponential time, and multiplies sizes
/// unchecked. No array of numbers comes near these limits.
const MAX_HEADER_BYTES: u32 = 10_000;
const MAX_BRACKETS: usize = 8;
const MAX_DIGITS: usize = 18;

/// Reads well after a file's name and a colon.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum NpyError {
    #[error(
        "its .npy header is damaged, or is not that of a plain array; save it again with numpy.save"
    )]
    Damaged,
    #[error(
        "its dtype is {0}; save booleans, integers, or floats or complex numbers of at most double precision"
    )]
    Dtype(String),
    #[error(
        "its shape {shape:?} takes {expected} bytes, but {found} follow the header; save one array, whole"
    )]
    Length {
        shape: Vec<u64>,
        expected: u64,
        found: usize,
    },
}

pub struct Header {
    parsed: NpyHeader,
    dtype: TypeStr,
}

/// The bytes of a header, if they are within the limits.
fn header_bytes(mut source: impl Read) -> Option<Vec<u8>> {
    let mut bytes = vec![0; MAGIC.len() + 6];
    source.read_exact(&mut bytes).ok()?;
    let length = match bytes[MAGIC.len()..] {
        [1, _, a, b, ..] => u32::from_le_bytes([a, b, 0, 0]).checked_sub(2)?,
        [_, _, a, b, c, d] => u32::from_le_bytes([a, b, c, d]),
        _ => return None,
    };
    let first = bytes.len();
    (source
        .take(length.min(MAX_HEADER_BYTES).into())
        .read_to_end(&mut bytes))
    .ok()?;
    let count = |kind: &[u8]| {
        bytes[first..]
            .iter()
            .filter(|byte| kind.contains(byte))
            .count()
    };
    let is_plain =
        count(b"([{") <= MAX_BRACKETS && count(b"0123456789") <= MAX_DIGITS && count(b"xX") == 0;
    (length <= MAX_HEADER_BYTES && is_plain).then_some(bytes)
}

impl Header {
    /// Leaves `source` at the first value.
    pub fn read(source: impl Read) -> Result<Self, NpyError> {
        let parsed = header_bytes(source).and_then(|bytes| NpyHeader::from_reader(&bytes[..]).ok());
        let parsed = parsed.ok_or(NpyError::Damaged)?;
        match parsed.dtype() {
            DType::Plain(dtype) if dtype.size_field() <= 16 => Ok(Self { parsed, dtype }),
            other => Err(NpyError::Dtype(
                other
                    .descr()
                    .escape_default()
                    .to_string()
                    .replace("\\'", "'"),
            )),
        }
    }

    pub fn shape(&self) -> &[u64] {
        self.parsed.shape()
    }

    /// Whether the first index varies fastest in the file, and not the last.
    pub fn is_fortran_order(&self) -> bool {
        self.parsed.order() == Order::Fortran
    }

    /// How long the values are, by the shape.
    pub fn data_bytes(&self) -> u64 {
        self.parsed.len().saturating_mul(self.dtype.size_field())
    }

    /// The type of one value as SigMF spells it, such as `cf32_le`.
    pub fn datatype(&self) -> Option<String> {
        let bits = 8 * self.dtype.size_field();
        let order = if self.dtype.endianness() == Endianness::Big {
            "be"
        } else {
            "le"
        };
        Some(match self.dtype.type_char() {
            TypeChar::Int => format!("ri{bits}_{order}"),
            TypeChar::Uint => format!("ru{bits}_{order}"),
            TypeChar::Float => format!("rf{bits}_{order}"),
            TypeChar::Complex => format!("cf{}_{order}", bits / 2),
            _ => return None,
        })
    }

    /// At most `limit` of the values in `data`, which is all that follows the header, with the last index varying
    /// fastest. Integers are not scaled.
    pub fn values(&self, data: &[u8], limit: usize) -> Result<Vec<Complex32>, NpyError> {
        if data.len() as u64 != self.data_bytes() {
            return Err(NpyError::Length {
                shape: self.shape().into(),
                expected: self.data_bytes(),
                found: data.len(),
            });
        }
        macro_rules! cast {
            ($type:ty) => {
                self.convert(data, limit, |x: $type| (x as f32).into())
            };
        }
        let values = match (self.dtype.type_char(), self.dtype.size_field()) {
            (TypeChar::Bool, 1) => self.convert(data, limit, |x: bool| f32::from(x).into()),
            (TypeChar::Int, 1) => cast!(i8),
            (TypeChar::Int, 2) => cast!(i16),
            (TypeChar::Int, 4) => cast!(i32),
            (TypeChar::Int, 8) => cast!(i64),
            (TypeChar::Uint, 1) => cast!(u8),
            (TypeChar::Uint, 2) => cast!(u16),
            (TypeChar::Uint, 4) => cast!(u32),
            (TypeChar::Uint, 8) => cast!(u64),
            (TypeChar::Float, 2) => self.convert(data, limit, |x: f16| x.to_f32().into()),
            (TypeChar::Float, 4) => self.convert(data, limit, |x: f32| x.into()),
            (TypeChar::Float, 8) => cast!(f64),
            (TypeChar::Complex, 8) => self.convert(data, limit, |x| x),
            (TypeChar::Complex, 16) => self.convert(data, limit, |x: Complex64| {
                Complex32::new(x.re as f32, x.im as f32)
            }),
            _ => return Err(NpyError::Dtype(format!("'{}'", self.dtype))),
        };
        values.or(Err(NpyError::Damaged))
    }

    fn convert<T: Deserialize>(
        &self,
        data: &[u8],
        limit: usize,
        convert: impl Fn(T) -> Complex32,
    ) -> io::Result<Vec<Complex32>> {
        let file = NpyFile::with_header(self.parsed.clone(), io::Cursor::new(data));
        let mut reader = file.data().map_err(io::Error::other)?;
        let position = |index: u64| {
            let axes = self.shape().iter().zip(self.parsed.strides()).rev();
            let step =
                |(rest, at), (size, stride): (&u64, &u64)| (rest / size, at + rest % size * stride);
            axes.fold((index, 0), step).1
        };
        let indices = (0..self.parsed.len()).take(limit);
        indices
            .map(|index| reader.read_at(position(index)).map(&convert))
            .collect()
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
        Header::read(&mut bytes)?.values(bytes, usize::MAX)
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
        let by_column = file("\"|u1\"", "True", "(2, 3)", &[1, 4, 2, 5, 3, 6]);
        let second = [MAGIC, &[2, 0], &plain[8..10], &[0, 0], &plain[10..]].concat();
        for other in [by_column, second] {
            assert_eq!(read(&other).unwrap(), read(&plain).unwrap());
        }
    }

    #[test]
    fn what_is_no_whole_array_of_numbers_is_refused() {
        for (dtype, shape, fragment) in [
            ("'|S1'", "(4,)", "dtype is '|S1'"),
            ("[('a', '<f4')]", "(1,)", "its dtype is"),
            ("'|u1'", "((((((((((((((((((((((((((((((((4,", "damaged"),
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
