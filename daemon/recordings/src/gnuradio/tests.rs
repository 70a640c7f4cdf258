use crate::testing::*;

fn entry(key: &str, tag: u8, value: &[u8]) -> Vec<u8> {
    let start = [9, 7, 2, 0, key.len() as u8];
    [&start[..], key.as_bytes(), &[tag], value].concat()
}

/// For `samples` of `ci16_le` at 915 MHz.
fn header(samples: u64, rate: f64, time_s: f64) -> Vec<u8> {
    let (whole, fraction) = (1_800_000_000_u64.to_be_bytes(), time_s.to_be_bytes());
    let time = [&[0, 0, 0, 2, 11][..], &whole, &[4], &fraction].concat();
    let extra = [entry("rx_freq", 4, &915e6_f64.to_be_bytes()), vec![6]].concat();
    let parts = [
        entry("strt", 11, &(149 + extra.len() as u64).to_be_bytes()),
        entry("bytes", 11, &(4 * samples).to_be_bytes()),
        entry("cplx", 0, &[]),
        entry("type", 3, &[0, 0, 0, 1]),
        entry("size", 3, &[0, 0, 0, 4]),
        entry("rx_time", 12, &time),
        entry("rx_rate", 4, &rate.to_be_bytes()),
        entry("version", 3, &[0; 4]),
        vec![6],
        extra,
    ];
    parts.concat()
}

fn segment(samples: u64, time_s: f64) -> Vec<u8> {
    let data = SAMPLE_CI16.repeat(samples as usize);
    [header(samples, 1e6, time_s), data].concat()
}

#[test]
fn inline_and_detached_headers_give_the_same_samples_and_gaps() {
    // The second repeats a stale time, and 30 samples were lost before the fourth.
    let times_s = [0.0, 0.0, 100e-6, 180e-6];
    let inline = times_s.map(|time_s| segment(50, time_s)).concat();
    let headers = times_s.map(|time_s| header(50, 1e6, time_s)).concat();
    let data = SAMPLE_CI16.repeat(200);
    for files in [
        &[("a.dat", &inline[..])][..],
        &[("a.dat", &data), ("a.dat.hdr", &headers)],
        &[("a.dat.hdr", &headers), ("a.dat", &data)],
    ] {
        let heard = read(files).unwrap();
        assert_eq!((heard.samples, &*heard.warnings), (vec![SAMPLE; 200], ""));
        assert_eq!(heard.input.sample_rate, 1e6);
        assert_eq!(heard.storage.centre_hz, Some(915e6));
        assert_eq!(heard.storage.gaps, [(150, 30)]);
    }
}

#[test]
fn the_last_segment_of_a_killed_flowgraph_is_read() {
    let file = [segment(5, 0.0), segment(0, 5e-6), SAMPLE_CI16.repeat(70)].concat();
    assert_eq!(read(&[("a", &file)]).unwrap().samples, [SAMPLE; 75]);
}

#[test]
fn wherever_a_file_is_cut_no_header_is_taken_for_samples() {
    let file = [segment(3, 0.0), segment(3, 3e-6)].concat();
    for length in 0..file.len() {
        match read(&[("a", &file[..length])]) {
            Ok(heard) => assert!(heard.samples.iter().all(|&sample| sample == SAMPLE)),
            Err(error) => assert!(length < file.len() / 2 - 8, "{length}: {error}"),
        }
    }
}

#[test]
fn damage_and_changes_are_refused() {
    let damaged = [segment(3, 0.0), vec![0x55; 400]].concat();
    let faster = [segment(3, 0.0), header(1, 2e6, 0.0), SAMPLE_CI16.into()].concat();
    let packed = zstd::encode_all(&segment(3, 0.0)[..], 1).unwrap();
    for (bytes, fragment) in [
        (damaged, "at byte 183"),
        (faster, "changes"),
        (packed, "unpack"),
    ] {
        assert_refused(read(&[("a", &bytes)]), fragment);
    }
}

#[test]
fn a_value_of_any_depth_is_passed_over_to_its_last_byte() {
    // A million pairs, each within the last, and their million and one empty ends.
    let nested = [vec![7; 1_000_000], vec![6; 1_000_001], b"rest".to_vec()].concat();
    let mut rest = &nested[..];
    assert_eq!(
        (super::pmt::skip(&mut rest), rest),
        (Some(()), &b"rest"[..])
    );
    assert_eq!(super::pmt::skip(&mut &nested[..2_000_000]), None);
}
