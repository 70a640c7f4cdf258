//! The file that `signatures` in `[air]` names.

use std::fs::{self, File};
use std::io::Read;
use std::path::Path;

use anyhow::{anyhow, ensure};
use rollcall_dsp::Signatures;
use rollcall_recordings::text;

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

pub fn parse(bytes: &[u8]) -> anyhow::Result<Signatures> {
    let decoded = text::decode(bytes).map_err(|error| anyhow!("it is {error}"))?;
    Ok(Signatures::from_text(&decoded.text)?)
}
