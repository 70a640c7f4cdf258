//! SDRangel's `.sdriq`: a header of 32 bytes, and then I and Q.

use std::path::Path;
use std::time::{Duration, UNIX_EPOCH};

use crate::error::RecordingError;
use crate::format::SampleFormat;
use crate::layout::{Layout, Segment};
use crate::parameters::{Parameters, Sourced};
use crate::stream::Stream;

const ORIGIN: &str = "the SDRangel header";
const HEADER_BYTES: usize = 32;

/// The format has no magic number, but its header ends in a CRC-32 of the rest.
pub fn is_sdriq(head: &[u8]) -> bool {
    head.get(..HEADER_BYTES).is_some_and(|header| {
        let (fields, checksum) = header.split_at(HEADER_BYTES - 4);
        let mut crc = flate2::Crc::new();
        crc.update(fields);
        crc.sum().to_le_bytes() == checksum
    })
}

pub fn layout(path: &Path, mut stream: Stream) -> Result<Layout, RecordingError> {
    let header = (stream.peek(HEADER_BYTES)).map_err(RecordingError::reading(path))?;
    let (format, parameters) = parse(header).map_err(|why| RecordingError::faulty(path, why))?;
    // Older versions of the program wrote seconds, and later ones milliseconds.
    let since_1970 = match little_endian(&header[12..20]) {
        0 => None,
        seconds @ ..100_000_000_000 => Some(Duration::from_secs(seconds)),
        milliseconds => Some(Duration::from_millis(milliseconds)),
    };
    stream.consume(HEADER_BYTES);
    let mut layout = Layout::raw(path.into(), stream);
    layout.segments.push_back(Segment {
        taken_at: since_1970.and_then(|time| UNIX_EPOCH.checked_add(time)),
        ..Segment::default()
    });
    layout.frame(format, HEADER_BYTES as u64, 0);
    layout.parameters = parameters;
    Ok(layout)
}

fn parse(header: &[u8]) -> Result<(SampleFormat, Parameters), String> {
    if header.len() < HEADER_BYTES {
        return Err("its SDRangel header is cut short; check that the recorder wrote to it".into());
    }
    if !is_sdriq(header) {
        let remedy = "to read it as raw samples, give --format and --sample-rate";
        return Err(format!("its SDRangel header fails its checksum; {remedy}"));
    }
    let field = |at: usize, bytes: usize| little_endian(&header[at..at + bytes]);
    let hertz = |value: u64| Sourced::stated((value > 0).then_some(value as f64), ORIGIN);
    let format = match field(20, 4) {
        16 => SampleFormat::CI16_LE,
        24 => SampleFormat::CI24_IN_32_LE,
        bits => {
            return Err(format!(
                "its samples have {bits} bits, and SDRangel writes 16 or 24"
            ));
        }
    };
    let parameters = Parameters {
        format: Sourced::stated(Some(format), ORIGIN),
        sample_rate: hertz(field(0, 4)),
        centre_hz: hertz(field(4, 8)),
        offset_hz: None,
    };
    Ok((format, parameters))
}

fn little_endian(bytes: &[u8]) -> u64 {
    (bytes.iter().rev()).fold(0, |sum, &byte| sum << 8 | u64::from(byte))
}

#[cfg(test)]
mod tests {
    use crate::testing::*;

    fn file(bits: u32, samples: &[u8]) -> Vec<u8> {
        let (rate, centre) = (2_000_000_u32.to_le_bytes(), 5_800_000_000_u64.to_le_bytes());
        let fields = [&rate[..], &centre, &[9; 8], &bits.to_le_bytes(), &[0; 4]].concat();
        let mut crc = flate2::Crc::new();
        crc.update(&fields);
        [&fields[..], &crc.sum().to_le_bytes(), samples].concat()
    }

    #[test]
    fn both_widths_have_the_same_full_scale_under_any_name() {
        let wide = [1_i32 << 22, -1 << 21].map(i32::to_le_bytes).concat();
        let packed = zstd::encode_all(&file(24, &wide)[..], 1).unwrap();
        for (name, bytes) in [
            ("a.sdriq", file(16, &SAMPLE_CI16)),
            ("a.bin", file(24, &wide)),
            ("a.sdriq.zst", packed),
        ] {
            let heard = read(&[(name, &bytes)]).unwrap();
            assert_eq!(heard.samples, [SAMPLE], "{name}");
            assert_eq!(heard.input.sample_rate, 2e6);
            assert_eq!(heard.storage.centre_hz, Some(5.8e9));
        }
    }

    #[test]
    fn a_wrong_header_is_refused_with_its_fault() {
        let mut damaged = file(16, &SAMPLE_CI16);
        damaged[1] ^= 1;
        for (bytes, fragment) in [
            (&damaged[..], "checksum"),
            (&damaged[..31], "cut short"),
            (&file(12, &SAMPLE_CI16), "12 bits"),
            (&file(16, &[]), "no samples"),
        ] {
            assert_refused(read(&[("a.sdriq", bytes)]), fragment);
        }
    }
}
