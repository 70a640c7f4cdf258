//! SigMF datatypes, and their conversion to and from complex samples whose full scale is 1.

use std::fmt;
use std::str::FromStr;

use num_complex::Complex32;

/// Other programs' words for SigMF's datatypes. URH counts the bits of I and Q together.
const SYNONYMS: [(&str, &str); 11] = [
    ("complex16u", "cu8"),
    ("complex16s", "ci8"),
    ("complex32u", "cu16"),
    ("complex32s", "ci16"),
    ("cs8", "ci8"),
    ("cs16", "ci16"),
    ("cs32", "ci32"),
    ("sc8", "ci8"),
    ("sc16", "ci16"),
    ("fc32", "cf32"),
    ("fc64", "cf64"),
];

const I24_MIN: i32 = -(1 << 23);

/// The type of one component, I or Q.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Scalar {
    I8,
    U8,
    I16,
    U16,
    /// Of WAV files only: SigMF has no such type.
    I24,
    /// Of SDRangel only: 24 bits at the bottom of a word of 32.
    I24In32,
    I32,
    U32,
    F32,
    F64,
}

impl Scalar {
    const ALL: [Self; 8] = {
        use Scalar::*;
        [I8, U8, I16, U16, I32, U32, F32, F64]
    };

    fn name(self) -> &'static str {
        match self {
            Self::I8 => "i8",
            Self::U8 => "u8",
            Self::I16 => "i16",
            Self::U16 => "u16",
            Self::I24 => "i24",
            Self::I24In32 => "i24in32",
            Self::I32 => "i32",
            Self::U32 => "u32",
            Self::F32 => "f32",
            Self::F64 => "f64",
        }
    }

    fn bytes(self) -> usize {
        match self {
            Self::I8 | Self::U8 => 1,
            Self::I16 | Self::U16 => 2,
            Self::I24 => 3,
            Self::I24In32 | Self::I32 | Self::U32 | Self::F32 => 4,
            Self::F64 => 8,
        }
    }
}

/// How samples are stored. Parses from a SigMF datatype such as `cu8` or `ri16_be`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct SampleFormat {
    real: bool,
    scalar: Scalar,
    big_endian: bool,
}

impl SampleFormat {
    pub const CF32_LE: Self = Self {
        real: false,
        scalar: Scalar::F32,
        big_endian: false,
    };

    pub const CU8: Self = Self {
        scalar: Scalar::U8,
        ..Self::CF32_LE
    };

    pub const CI16_LE: Self = Self {
        scalar: Scalar::I16,
        ..Self::CF32_LE
    };

    pub const CI24_IN_32_LE: Self = Self {
        scalar: Scalar::I24In32,
        ..Self::CF32_LE
    };

    pub const RI24_LE: Self = Self {
        real: true,
        scalar: Scalar::I24,
        big_endian: false,
    };

    /// The same type of component, for a stream that is `real` or complex.
    pub fn with_real(self, real: bool) -> Self {
        Self { real, ..self }
    }

    pub fn is_integer(self) -> bool {
        !matches!(self.scalar, Scalar::F32 | Scalar::F64)
    }

    pub(crate) fn is_of_sigmf(self) -> bool {
        Scalar::ALL.contains(&self.scalar)
    }

    pub fn is_real(self) -> bool {
        self.real
    }

    pub fn bytes_per_sample(self) -> usize {
        self.scalar.bytes() * if self.real { 1 } else { 2 }
    }

    /// Appends the whole samples in `bytes` to `out`.
    pub fn decode(self, bytes: &[u8], out: &mut Vec<Complex32>) {
        match self.scalar {
            Scalar::I8 => self.convert(bytes, out, |b| signed(i8::from_le_bytes(b), i8::MIN)),
            Scalar::I16 => self.convert(bytes, out, |b| signed(i16::from_le_bytes(b), i16::MIN)),
            Scalar::I24 => self.convert(bytes, out, |[a, b, c]| {
                signed(i32::from_le_bytes([0, a, b, c]), i32::MIN)
            }),
            Scalar::I24In32 => self.convert(bytes, out, |b| signed(i32::from_le_bytes(b), I24_MIN)),
            Scalar::I32 => self.convert(bytes, out, |b| signed(i32::from_le_bytes(b), i32::MIN)),
            Scalar::U8 => self.convert(bytes, out, |b| unsigned(u8::from_le_bytes(b), u8::MAX)),
            Scalar::U16 => self.convert(bytes, out, |b| unsigned(u16::from_le_bytes(b), u16::MAX)),
            Scalar::U32 => self.convert(bytes, out, |b| unsigned(u32::from_le_bytes(b), u32::MAX)),
            Scalar::F32 => self.convert(bytes, out, f32::from_le_bytes),
            Scalar::F64 => self.convert(bytes, out, |b| f64::from_le_bytes(b) as f32),
        }
    }

    /// Appends `samples` to `out`. An integer is rounded, and saturates at full scale.
    pub fn encode(self, samples: &[Complex32], out: &mut Vec<u8>) {
        match self.scalar {
            Scalar::I8 => self.store(samples, out, |x| {
                (signed_code(x, i8::MIN) as i8).to_le_bytes()
            }),
            Scalar::I16 => self.store(samples, out, |x| {
                (signed_code(x, i16::MIN) as i16).to_le_bytes()
            }),
            Scalar::I24 => self.store(samples, out, |x| {
                let [_, top @ ..] = (signed_code(x, i32::MIN) as i32).to_le_bytes();
                top
            }),
            Scalar::I24In32 => self.store(samples, out, |x| {
                (signed_code(x, i32::MIN) as i32 >> 8).to_le_bytes()
            }),
            Scalar::I32 => self.store(samples, out, |x| {
                (signed_code(x, i32::MIN) as i32).to_le_bytes()
            }),
            Scalar::U8 => self.store(samples, out, |x| {
                (unsigned_code(x, u8::MAX) as u8).to_le_bytes()
            }),
            Scalar::U16 => self.store(samples, out, |x| {
                (unsigned_code(x, u16::MAX) as u16).to_le_bytes()
            }),
            Scalar::U32 => self.store(samples, out, |x| {
                (unsigned_code(x, u32::MAX) as u32).to_le_bytes()
            }),
            Scalar::F32 => self.store(samples, out, f32::to_le_bytes),
            Scalar::F64 => self.store(samples, out, |x| f64::from(x).to_le_bytes()),
        }
    }

    fn store<const N: usize>(
        self,
        samples: &[Complex32],
        out: &mut Vec<u8>,
        to_little_endian: impl Fn(f32) -> [u8; N],
    ) {
        let start = out.len();
        out.resize(start + samples.len() * self.bytes_per_sample(), 0);
        let values: &[f32] = bytemuck::cast_slice(samples);
        let values = values.iter().step_by(if self.real { 2 } else { 1 });
        for (component, &value) in out[start..].as_chunks_mut().0.iter_mut().zip(values) {
            *component = to_little_endian(value);
            if self.big_endian {
                component.reverse();
            }
        }
    }

    fn convert<const N: usize>(
        self,
        bytes: &[u8],
        out: &mut Vec<Complex32>,
        from_little_endian: impl Fn([u8; N]) -> f32,
    ) {
        // Chosen outside the loop, which then vectorises.
        if self.big_endian {
            self.extend(bytes, out, |mut component: [u8; N]| {
                component.reverse();
                from_little_endian(component)
            });
        } else {
            self.extend(bytes, out, from_little_endian);
        }
    }

    fn extend<const N: usize>(
        self,
        bytes: &[u8],
        out: &mut Vec<Complex32>,
        value: impl Fn([u8; N]) -> f32,
    ) {
        let (components, _) = bytes.as_chunks::<N>();
        if self.real {
            out.extend(components.iter().map(|&re| Complex32::from(value(re))));
        } else {
            let (pairs, _) = components.as_chunks::<2>();
            out.extend(
                pairs
                    .iter()
                    .map(|&[re, im]| Complex32::new(value(re), value(im))),
            );
        }
    }
}

fn signed<T: Into<f64>>(value: T, min: T) -> f32 {
    (value.into() * -min.into().recip()) as f32
}

/// Zero lies between two codes, at 127.5 for a byte. Centring on either code would add DC.
fn unsigned<T: Into<f64>>(value: T, max: T) -> f32 {
    (value.into() * (2.0 / max.into()) - 1.0) as f32
}

fn signed_code<T: Into<f64>>(value: f32, min: T) -> f64 {
    (f64::from(value) * -min.into()).round()
}

fn unsigned_code<T: Into<f64>>(value: f32, max: T) -> f64 {
    ((f64::from(value) + 1.0) * max.into() / 2.0).round()
}

#[derive(Debug, thiserror::Error)]
#[error("{0:?} is not a SigMF datatype; use one such as cu8, ci8, ci16_le, cf32_le or ri16_be")]
pub struct UnknownFormat(String);

impl FromStr for SampleFormat {
    type Err = UnknownFormat;

    /// A byte order that is left out is little-endian, as nearly every recorder's is.
    fn from_str(text: &str) -> Result<Self, UnknownFormat> {
        let unknown = || UnknownFormat(text.into());
        let lower = text.trim().to_ascii_lowercase();
        let (kind, order) = lower.split_once(['_', '-']).unwrap_or((&lower, "le"));
        let synonym = SYNONYMS.iter().find(|(word, _)| *word == kind);
        let kind = synonym.map_or(kind, |(_, datatype)| datatype);
        let (domain, name) = kind.split_at_checked(1).ok_or_else(unknown)?;
        let scalar = Scalar::ALL.into_iter().find(|scalar| scalar.name() == name);
        match (domain, scalar, order) {
            ("r" | "c", Some(scalar), "le" | "be") => Ok(Self {
                real: domain == "r",
                scalar,
                big_endian: order == "be" && scalar.bytes() > 1,
            }),
            _ => Err(unknown()),
        }
    }
}

impl serde::Serialize for SampleFormat {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl TryFrom<String> for SampleFormat {
    type Error = UnknownFormat;

    fn try_from(text: String) -> Result<Self, UnknownFormat> {
        text.parse()
    }
}

impl fmt::Display for SampleFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let domain = if self.real { 'r' } else { 'c' };
        let order = match (self.scalar.bytes(), self.big_endian) {
            (1, _) => "",
            (_, true) => "_be",
            (_, false) => "_le",
        };
        write!(f, "{domain}{}{order}", self.scalar.name())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A scalar type, two big-endian components, and their values.
    type Case = (&'static str, [&'static [u8]; 2], [f32; 2]);

    const COMPONENTS: [Case; 8] = [
        ("i8", [&[0x80], &[0x40]], [-1.0, 0.5]),
        ("u8", [&[0xff], &[0x7f]], [1.0, -1.0 / 255.0]),
        ("i16", [&[0x80, 0], &[0, 1]], [-1.0, 1.0 / 32768.0]),
        ("u16", [&[0, 0], &[0x80, 0]], [-1.0, 1.0 / 65535.0]),
        ("i32", [&[0xc0, 0, 0, 0], &[0x20, 0, 0, 0]], [-0.5, 0.25]),
        ("u32", [&[0x40, 0, 0, 0], &[0xff; 4]], [-0.5, 1.0]),
        ("f32", [&[0x3f, 0, 0, 0], &[0xc0, 0, 0, 0]], [0.5, -2.0]),
        (
            "f64",
            [&[0x3f, 0xd0, 0, 0, 0, 0, 0, 0], &[0; 8]],
            [0.25, 0.0],
        ),
    ];

    fn decode(name: &str, bytes: &[u8]) -> Vec<Complex32> {
        let format: SampleFormat = name.parse().unwrap();
        assert_eq!(format.to_string(), name);
        let mut samples = Vec::new();
        format.decode(bytes, &mut samples);
        assert_eq!(samples.len() * format.bytes_per_sample(), bytes.len());
        let mut encoded = Vec::new();
        format.encode(&samples, &mut encoded);
        assert_eq!(encoded, bytes, "{name}");
        samples
    }

    #[test]
    fn every_datatype_decodes_to_known_values_and_back() {
        for (scalar, components, [a, b]) in COMPONENTS {
            let big = components.concat();
            let little = components.iter().flat_map(|c| c.iter().rev().copied());
            let orders = match big.len() {
                2 => vec![("", big)],
                _ => vec![("_be", big), ("_le", little.collect())],
            };
            for (order, bytes) in orders {
                let name = format!("{scalar}{order}");
                assert_eq!(decode(&format!("c{name}"), &bytes), [Complex32::new(a, b)]);
                assert_eq!(decode(&format!("r{name}"), &bytes), [a.into(), b.into()]);
            }
        }
    }

    #[test]
    fn integers_saturate_and_never_wrap() {
        for (name, expected) in [("ci8", [0x7f, 0x80]), ("cu8", [0xff, 0])] {
            let (format, mut bytes) = (name.parse::<SampleFormat>().unwrap(), Vec::new());
            format.encode(&[Complex32::new(1.0, -3.0)], &mut bytes);
            assert_eq!(bytes, expected);
        }
    }

    #[test]
    fn a_single_byte_has_no_order() {
        let [plain, ordered] = ["cu8", "cu8_be"].map(|name| name.parse::<SampleFormat>().unwrap());
        assert_eq!(plain, ordered);
    }

    #[test]
    fn other_programs_words_give_the_sigmf_datatype() {
        for (word, datatype) in [("CS8", "ci8"), ("sc16_be", "ci16_be"), ("fc32", "cf32_le")] {
            assert_eq!(word.parse::<SampleFormat>().unwrap().to_string(), datatype);
        }
    }

    #[test]
    fn other_names_are_refused() {
        for name in [
            "", "c", "f32_le", "cs12", "cf16_le", "ci16_me", "éi8", "cu8_",
        ] {
            assert!(name.parse::<SampleFormat>().is_err(), "{name}");
        }
    }
}
