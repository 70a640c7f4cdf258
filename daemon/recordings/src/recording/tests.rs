use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use flate2::write::GzEncoder;
use num_complex::Complex32;
use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::chunk::GapCause;
use crate::layout::Segment;
use crate::stream::Stream;
use crate::testing::{SAMPLE, SAMPLE_CI16, assert_refused, read_with};

fn ci16(path: impl Into<PathBuf>) -> RecordingSettings {
    RecordingSettings {
        path: path.into(),
        format: "ci16_le".parse().ok(),
        sample_rate: Some(1e6),
        ..RecordingSettings::default()
    }
}

fn read_all(mut recording: Recording) -> Vec<Complex32> {
    let (mut piece, mut all) = (Vec::new(), Vec::new());
    while recording.read(&mut piece).unwrap() != Chunk::End {
        assert!(piece.len() <= SAMPLES_PER_READ);
        all.extend_from_slice(&piece);
    }
    all
}

/// Gives `bytes` no more than `piece` at a time.
fn trickle(bytes: Vec<u8>, piece: usize) -> Stream {
    struct Trickle(io::Cursor<Vec<u8>>, u64);
    impl Read for Trickle {
        fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
            (&mut self.0).take(self.1).read(out)
        }
    }
    Stream::of_reader(
        Trickle(io::Cursor::new(bytes), piece as u64),
        Path::new("test"),
    )
    .unwrap()
}

fn unpacked(bytes: Vec<u8>) -> io::Result<Vec<u8>> {
    let mut all = Vec::new();
    trickle(bytes, 999).read_to_end(&mut all).map(|_| all)
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

/// Bytes like those of a quiet `cu8` recording.
fn noise(count: usize) -> Vec<u8> {
    use rand::{Rng, SeedableRng};
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    (0..count).map(|_| rng.random_range(120..136)).collect()
}

#[test]
fn a_long_file_comes_whole_and_in_order_in_bounded_pieces() {
    let values = (0..100_001).map(|n| (n % 30_011) as i16);
    let mut file = tempfile::NamedTempFile::new().unwrap();
    let pairs = values.clone().flat_map(|value| [value, -value]);
    let mut bytes: Vec<u8> = pairs.flat_map(i16::to_le_bytes).collect();
    bytes.push(7);
    file.write_all(&bytes).unwrap();

    let recording = Recording::open(&ci16(file.path())).unwrap();
    assert_eq!(recording.total_samples(), Some(100_001));
    let expected = values.map(|value| Complex32::new(1.0, -1.0) * f32::from(value) / 32768.0);
    assert!(read_all(recording).into_iter().eq(expected));
}

#[test]
fn a_pipe_may_fall_silent_in_the_middle_of_a_sample() {
    let (reader, mut writer) = io::pipe().unwrap();
    let mut recording = Recording::open(&ci16(format!("/dev/fd/{}", reader.as_raw_fd()))).unwrap();
    let mut buffer = Vec::new();
    assert_eq!(recording.total_samples(), None);

    writer.write_all(&[0, 0, 0, 0, 0, 0x40, 0]).unwrap();
    while recording.read(&mut buffer).unwrap() == Chunk::Idle {}
    assert_eq!(buffer, [Complex32::ZERO]);
    assert_eq!(recording.read(&mut buffer).unwrap(), Chunk::Idle);
    writer.write_all(&[0xc0]).unwrap();
    while recording.read(&mut buffer).unwrap() == Chunk::Idle {}
    assert_eq!(buffer, [Complex32::new(0.5, -0.5)]);
}

#[test]
fn samples_that_only_begin_like_a_compressed_stream_are_left_alone() {
    for magic in [
        &[0x1f, 0x8b, 8][..],
        &[0x1f, 0x8b, 8, 0],
        &[0x28, 0xb5, 0x2f, 0xfd],
    ] {
        for skipped in 0..20 {
            let bytes = [magic, &noise(5000)[skipped..]].concat();
            assert!(
                unpacked(bytes.clone()).unwrap() == bytes,
                "{magic:?} {skipped}"
            );
        }
    }
}

#[test]
fn a_compressed_stream_that_was_cut_gives_what_it_has() {
    let bytes = noise(600_000);
    for mut packed in [gzip(&bytes), zstd(&bytes)] {
        packed.truncate(packed.len() * 3 / 4);
        let start = unpacked(packed).unwrap();
        assert!(start.len() > bytes.len() / 2 && bytes.starts_with(&start));
    }
}

#[test]
fn a_wrong_checksum_is_an_error() {
    let mut packed = gzip(&noise(600_000));
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    assert!(
        unpacked(packed)
            .unwrap_err()
            .to_string()
            .contains("damaged")
    );
}

fn with_ppm(ppm: f64, frequency_hz: Option<f64>) -> RecordingSettings {
    RecordingSettings {
        ppm,
        frequency_hz,
        ..RecordingSettings::default()
    }
}

#[test]
fn a_slow_oscillator_puts_the_channel_higher_and_samples_slower() {
    for (name, frequency_hz, offset_hz) in [
        ("a_900M_1000k.cs16", None, 45e3),
        ("a_900M_1000k.cs16", Some(900.1e6), 145e3),
        ("a_1000k.cs16", Some(900e6), 45e3),
        ("a_1000k.cs16", None, 0.0),
    ] {
        let heard = read_with(&[(name, &SAMPLE_CI16)], with_ppm(-50.0, frequency_hz)).unwrap();
        assert!((heard.input.sample_rate - 999_950.0).abs() < 1e-6);
        assert!((heard.input.offset_hz - offset_hz).abs() < 1e-6);
        assert_eq!(heard.warnings.contains("frequency_hz"), offset_hz == 0.0);
    }
    assert_refused(read_with(&[("a", &[])], with_ppm(f64::NAN, None)), "ppm");
}

#[test]
fn a_recording_of_ours_is_corrected_once() {
    for rate in [1_000_000, 999_950] {
        let meta = format!(
            r#"{{"global": {{"core:datatype": "ci16_le", "core:sample_rate": {rate}, "rollcall:air": {{}}}}}}"#
        );
        let files = [
            ("a.sigmf-meta", meta.as_bytes()),
            ("a.sigmf-data", &SAMPLE_CI16),
        ];
        let heard = read_with(&files, with_ppm(-50.0, None)).unwrap();
        assert!((heard.input.sample_rate - 999_950.0).abs() < 1e-6);
    }
}

#[test]
fn i_and_q_are_swapped_where_there_are_both() {
    let swapping = || RecordingSettings {
        swap_iq: true,
        ..RecordingSettings::default()
    };
    let complex = read_with(&[("a_1000k.ci16", &SAMPLE_CI16)], swapping()).unwrap();
    assert_eq!(complex.samples, [Complex32::new(SAMPLE.im, SAMPLE.re)]);
    let real = read_with(&[("a_1000k.ri16", &SAMPLE_CI16)], swapping()).unwrap();
    assert_eq!(real.samples[0], SAMPLE.re.into());
    assert!(real.warnings.contains("not swapped"));
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn a_channel_comes_whole_however_the_stream_is_cut_and_packed(
        frames in vec(any::<[[i16; 2]; 3]>(), 1..60),
        (channel, segment_at, header_bytes, trailing) in (0..3usize, 0..60usize, 0..40usize, 0..40usize),
        (packing, member, piece) in (0..3usize, 50..400usize, 1..50usize),
    ) {
        let values = frames.as_flattened().as_flattened().iter();
        let mut bytes: Vec<u8> = values.flat_map(|value| value.to_le_bytes()).collect();
        let position = segment_at % frames.len();
        bytes.splice(position * 12..position * 12, vec![0xaa; header_bytes]);
        bytes.extend(vec![0xbb; trailing]);
        let pack = [<[u8]>::to_vec, gzip, zstd][packing];
        let mut layout = Layout::raw("test".into(), trickle(bytes.chunks(member).flat_map(pack).collect(), piece));
        layout.stream.exclude_trailer(trailing);
        layout.channels = 3;
        layout.segments.push_back(Segment {
            position: position as u64,
            header_bytes: header_bytes as u64,
            gap_samples: 0,
            gap_cause: GapCause::Overflow,
            slot_origin_s: 0.0,
            taken_at: None,
        });
        let settings = RecordingSettings { channel: Some(channel), ..ci16("test") };
        let expected = frames.iter().map(|frame| frame[channel].map(f32::from));
        let expected: Vec<_> = expected.map(|[i, q]| Complex32::new(i, q) / 32768.0).collect();
        prop_assert_eq!(read_all(Recording::of_layout(layout, &settings)?), expected);
    }
}
