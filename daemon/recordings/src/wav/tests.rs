use std::io::Read;

use proptest::collection::vec;
use proptest::prelude::*;

use super::*;

/// 8-bit PCM, one channel, 1,000,000 samples a second.
const FMT: &[u8] = b"\x01\0\x01\0\x40\x42\x0f\0\x40\x42\x0f\0\x01\0\x08\0";

fn chunk(id: &[u8], body: &[u8], is_padded: bool) -> Vec<u8> {
    let padding = vec![0; body.len() % 2 * usize::from(is_padded)];
    [id, &(body.len() as u32).to_le_bytes(), body, &padding].concat()
}

fn riff(chunks: &[Vec<u8>]) -> Vec<u8> {
    chunk(b"RIFF", &[b"WAVE", &chunks.concat()[..]].concat(), false)
}

fn read(mut file: &[u8]) -> Result<(Header, Vec<u8>), WavError> {
    let (header, mut samples) = (Header::read(&mut file)?, Vec::new());
    Samples::new(file, &header, Path::new("test")).read_to_end(&mut samples)?;
    Ok((header, samples))
}

#[test]
fn an_auxi_chunk_of_xml_gives_the_frequency_that_it_states_whole() {
    for (attribute, centre_hz) in [
        ("RadioCenterFreq=\"5800000000\"/>", Some(5.8e9)),
        ("RadioCenterFreq=\"58", None),
        ("RadioCenterFreq=\"inf\"/>", None),
        ("/>", None),
    ] {
        let xml = format!("<?xml version=\"1.0\"?><SDR-XML-Root><Definition {attribute}");
        let wide: Vec<u8> = xml.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for xml in [xml.as_bytes(), &wide] {
            let chunks = [(b"fmt ", FMT), (b"auxi", xml), (b"data", b"ab")];
            let file = riff(&chunks.map(|(id, body)| chunk(id, body, true)));
            assert_eq!(read(&file).unwrap().0.centre_hz, centre_hz);
        }
    }
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn other_chunks_are_never_taken_for_samples(
        samples in vec(any::<u8>(), 0..99), other in vec(any::<u8>(), 0..99), is_padded: bool,
    ) {
        let chunks = [(b"bext", &other[..]), (b"fmt ", FMT), (b"data", &samples), (b"note", &other)];
        let (header, read) = read(&riff(&chunks.map(|(id, body)| chunk(id, body, is_padded))))?;
        prop_assert_eq!((header.sample_rate, read), (Some(1e6), samples));
    }

    #[test]
    fn a_wrong_length_loses_no_sample(
        samples in vec(120..136u8, 80..99), claim in prop_oneof![0..70u32, 99..=u32::MAX],
    ) {
        let mut file = riff(&[chunk(b"fmt ", FMT, true)]);
        file.extend([b"data", &claim.to_le_bytes()[..], &samples].concat());
        prop_assert_eq!(read(&file)?.1, samples);
    }

    #[test]
    fn a_damaged_header_is_refused_or_usable(
        damage in vec((0..60usize, any::<u8>()), 1..6), length in 0..200usize,
    ) {
        let mut file = riff(&[chunk(b"fmt ", FMT, true), chunk(b"data", &[7; 64], true)]);
        damage.into_iter().for_each(|(at, byte)| file[at] = byte);
        file.truncate(length);
        if let Ok((header, samples)) = read(&file) {
            prop_assert!(header.channels > 0 && header.sample_rate != Some(0.0));
            prop_assert!(samples.len() + 44 <= file.len());
        }
    }
}
