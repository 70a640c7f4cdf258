//! The file that `signatures` in `[air]` names.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use anyhow::{anyhow, bail, ensure};
use rollcall_dsp::Signatures;

use crate::{npy, text};

/// Holds [`Signatures::MAX_CHIPS`] complex chips as `numpy.savetxt` writes them, at 55 bytes each.
const MAX_MIB: u64 = 64;

/// An error names the file.
pub fn load(path: &Path) -> anyhow::Result<Signatures> {
    let signatures = read(path).and_then(|bytes| parse(&bytes));
    signatures.map_err(|error| anyhow!("{}: {error}", path.display()))
}

fn read(path: &Path) -> anyhow::Result<Vec<u8>> {
    let unreadable = |error| anyhow!("cannot read it: {error}");
    // Opening a pipe would wait for a writer, and a reload could not read it again.
    let metadata = fs::metadata(path).map_err(unreadable)?;
    let kind = match metadata.is_dir() {
        true => "a directory",
        false => "a device, a pipe or a socket",
    };
    ensure!(metadata.is_file(), "it is {kind}; name a text or .npy file");
    let (limit, mut bytes) = (MAX_MIB << 20, Vec::new());
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .map_err(unreadable)?;
    ensure!(
        bytes.len() as u64 <= limit,
        "it is over {MAX_MIB} MiB, the limit for a file of signatures"
    );
    Ok(bytes)
}

/// The content tells the format, whatever the file's name.
pub fn parse(bytes: &[u8]) -> anyhow::Result<Signatures> {
    let signatures = match bytes.starts_with(npy::MAGIC) {
        true => parse_array(bytes)?,
        false => parse_text(bytes)?,
    };
    ensure!(
        !signatures.begin_with_ids(),
        "its first column only numbers the rows, so remove it; with pandas, save with index=False"
    );
    Ok(signatures)
}

fn parse_text(bytes: &[u8]) -> anyhow::Result<Signatures> {
    ensure!(
        !bytes.starts_with(b"PK\x03\x04"),
        "it is a zip archive, as .npz and .xlsx files are; use numpy.save, or save the sheet as CSV"
    );
    ensure!(
        !bytes.starts_with(b"MATLAB "),
        "it is a MAT-file; save the matrix with writematrix"
    );
    let text = text::decode(bytes).map_err(|error| anyhow!("it is {error}"))?;
    Ok(Signatures::from_text(&text)?)
}

fn parse_array(mut bytes: &[u8]) -> anyhow::Result<Signatures> {
    let header = npy::Header::read(&mut bytes)?;
    let ([length] | [_, length]) = header.shape()[..] else {
        let dimensions = header.shape().len();
        bail!("it has {dimensions} dimensions; save an array of two, with a row for each id");
    };
    // One chip too many is enough to have them refused, with the row.
    let chips = header.values(bytes, Signatures::MAX_CHIPS + 1)?;
    Ok(Signatures::from_rows(chips.chunks(length.max(1) as usize))?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn array(shape: &str, data: &[u8]) -> Vec<u8> {
        let header = format!("{{'descr': '|b1', 'fortran_order': False, 'shape': {shape}}}");
        [
            npy::MAGIC,
            &[1, 0, header.len() as u8, 0],
            header.as_bytes(),
            data,
        ]
        .concat()
    }

    #[test]
    fn an_array_and_a_spreadsheets_unicode_text_give_the_same() {
        let plain = parse(b"011\n101").unwrap();
        let unicode = "\u{feff}0\t1\t1\r\n1\t0\t1\r\n".encode_utf16();
        let unicode = unicode.flat_map(u16::to_le_bytes).collect();
        for bytes in [array("(2, 3)", &[0, 1, 1, 1, 0, 1]), unicode] {
            assert_eq!(parse(&bytes).unwrap(), plain);
        }
        assert_eq!(parse(&array("(3,)", &[0, 1, 1])).unwrap().count(), 1);
    }

    #[test]
    fn other_content_is_refused_for_what_it_is() {
        for (bytes, fragment) in [
            (array("(1, 1, 2)", &[0, 1]), "3 dimensions"),
            (array("(9999999999, 0)", &[]), "no signature"),
            (array("(2, 2)", &[0, 1, 0, 0]), "row 2: it is all zeros"),
            (
                array("(1, 2000000)", &[1; 2_000_000]),
                "1048576 chips in all",
            ),
            (
                b"0,1,0,1\n1,0,1,1\n2,1,1,0".into(),
                "first column only numbers",
            ),
            (b"1,1,-1,1\n2,-1,1,1".into(), "first column only numbers"),
            (b"PK\x03\x04".into(), ".npz"),
            (b"MATLAB 5.0 MAT-file".into(), "writematrix"),
            (b"\x7fELF\0\0".into(), "binary"),
        ] {
            let error = parse(&bytes).unwrap_err().to_string();
            assert!(error.contains(fragment), "{error}");
        }
    }

    #[test]
    fn only_a_file_within_the_limit_is_read() {
        let directory = tempfile::tempdir().unwrap();
        let huge = directory.path().join("huge");
        File::create(&huge)
            .unwrap()
            .set_len((MAX_MIB << 20) + 1)
            .unwrap();
        for (path, fragment) in [
            (directory.path(), "a directory"),
            (Path::new("/dev/null"), "a device"),
            (&directory.path().join("absent"), "cannot read"),
            (&huge, "over 64 MiB"),
        ] {
            let error = load(path).unwrap_err().to_string();
            assert!(
                error.starts_with(path.to_str().unwrap()) && error.contains(fragment),
                "{error}"
            );
        }
    }
}
