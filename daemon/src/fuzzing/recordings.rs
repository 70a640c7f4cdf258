//! Recordings, which are written to a temporary directory and then read as `detect` reads them.

use std::fs;
use std::path::PathBuf;

use rollcall_dsp::{DetectorSettings, Receiver};
use rollcall_recordings::{Chunk, Recording, RecordingSettings, SampleFormat, file_name};

/// Enough to pass every segment of a small input, and too few to unpack all of a huge one.
const MAX_READS: usize = 64;
const SDRIQ_FIELD_BYTES: usize = 28;
const TAR_BLOCK_BYTES: usize = 512;

/// The metadata of a SigMF pair.
pub fn sigmf_metadata(bytes: &[u8]) {
    let data: Vec<u8> = (0..=u8::MAX).collect();
    read(&[("a.sigmf-meta", bytes), ("a.sigmf-data", &data)], None);
}

/// A SigMF archive. Checksums are put right, or no change to a header would get past them.
pub fn sigmf_archive(bytes: &[u8]) {
    let mut bytes = bytes.to_vec();
    for block in bytes.chunks_exact_mut(TAR_BLOCK_BYTES) {
        let mut header = tar::Header::from_byte_slice(block).clone();
        if header.as_ustar().is_some() || header.as_gnu().is_some() {
            header.set_cksum();
            block.copy_from_slice(header.as_bytes());
        }
    }
    read(&[("a.sigmf", &bytes)], None);
}

/// A WAV file.
pub fn wav(bytes: &[u8]) {
    read(&[("a.wav", bytes)], None);
}

/// An SDRangel file, as it is and with its checksum put right.
pub fn sdriq(bytes: &[u8]) {
    read(&[("a.sdriq", bytes)], None);
    if let Some((fields, samples)) = bytes.split_at_checked(SDRIQ_FIELD_BYTES) {
        let step = |crc: u32, _| (crc >> 1) ^ ((crc & 1) * 0xedb8_8320);
        let crc = (fields.iter()).fold(!0, |crc, &byte| (0..8).fold(crc ^ u32::from(byte), step));
        read(
            &[(
                "a.sdriq",
                &[fields, &(!crc).to_le_bytes(), samples].concat(),
            )],
            None,
        );
    }
}

/// The text beside a PortaPack's capture.
pub fn portapack(bytes: &[u8]) {
    read(&[("a.C16", &[7; 64]), ("a.TXT", bytes)], None);
}

/// GNU Radio's headers, both among the samples and detached.
pub fn gnuradio(bytes: &[u8]) {
    read(&[("a.dat", bytes)], None);
    read(&[("a.dat", &[7; 256]), ("a.dat.hdr", bytes)], None);
}

/// A numpy array as a recording.
pub fn array(bytes: &[u8]) {
    read(&[("a_1000k.npy", bytes)], None);
}

/// Samples as text.
pub fn columns(bytes: &[u8]) {
    read(&[("a_1000k.csv", bytes)], None);
}

/// A format's name on one line, and then samples, which may be compressed.
pub fn samples(bytes: &[u8]) {
    let mut parts = bytes.splitn(2, |&byte| byte == b'\n');
    let name = String::from_utf8_lossy(parts.next().unwrap_or_default());
    if let Ok(format) = name.parse::<SampleFormat>() {
        assert_eq!(format.to_string().parse().ok(), Some(format));
        read(&[("a", parts.next().unwrap_or_default())], Some(format));
    }
}

/// The name of a raw file.
pub fn file_name(bytes: &[u8]) {
    let parameters = file_name::parse(bytes);
    let rate = parameters.sample_rate.map_or(1.0, |rate| rate.value);
    assert!(rate.is_finite() && rate > 0.0);
    assert!(parameters.centre_hz.is_none_or(|hz| hz.value.is_finite()));
    file_name::is_of_wav_recorder(bytes);
}

/// Opens the first of `files`, as raw samples if they have a `format`.
fn read(files: &[(&str, &[u8])], format: Option<SampleFormat>) {
    let directory = tempfile::tempdir().unwrap();
    let place = |name| -> PathBuf { directory.path().join(name) };
    for &(name, content) in files {
        fs::write(place(name), content).unwrap();
    }
    let Ok(mut recording) = Recording::open(&RecordingSettings {
        path: place(files[0].0),
        format,
        sample_rate: format.map(|_| 1e6),
        ..RecordingSettings::default()
    }) else {
        return;
    };
    let air = recording.air().ok().flatten().unwrap_or_default();
    let input = recording.input();
    let _ = Receiver::validate(&air, Some(&input), &DetectorSettings::default());
    let mut buffer = Vec::new();
    for _ in 0..MAX_READS {
        if let Ok(Chunk::End) | Err(_) = recording.read(&mut buffer) {
            break;
        }
    }
}
