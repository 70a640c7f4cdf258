//! Compressed streams, known by their content.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::{Path, PathBuf};

use flate2::bufread::GzDecoder;

const GZIP_MAGIC: &[u8] = &[0x1f, 0x8b, 0x08];
const ZSTD_MAGIC: &[u8] = &[0x28, 0xb5, 0x2f, 0xfd];
/// A frame to skip, which `pzstd` puts first.
const PZSTD_MAGIC: &[u8] = &[0x50, 0x2a, 0x4d, 0x18];
/// Longer than a gzip header or a zstd block can be.
const TRIAL_BYTES: u64 = 1 << 18;
/// 128 MiB, which is also the default limit of `zstd -d`.
const ZSTD_WINDOW_LOG_MAX: u32 = 27;

/// The extensions that compressors append to a name.
pub const EXTENSIONS: [&str; 4] = ["gz", "gzip", "zst", "zstd"];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Compression {
    Gzip,
    Zstd,
}

impl Compression {
    /// Reads the start of `input` into `head`, no more than it takes to tell.
    ///
    /// Raw samples can begin with a magic number, so unless the input is `named_compressed` its
    /// start must also unpack.
    pub fn sniff(
        input: &mut impl Read,
        named_compressed: bool,
        head: &mut Vec<u8>,
    ) -> io::Result<Option<Self>> {
        input.take(ZSTD_MAGIC.len() as u64).read_to_end(head)?;
        let candidate = match &head[..] {
            ZSTD_MAGIC | PZSTD_MAGIC => Self::Zstd,
            start if start.starts_with(GZIP_MAGIC) => Self::Gzip,
            _ => return Ok(None),
        };
        if named_compressed {
            return Ok(Some(candidate));
        }
        input.take(TRIAL_BYTES).read_to_end(head)?;
        Ok(candidate.unpacks(head).then_some(candidate))
    }

    fn unpacks(self, head: &[u8]) -> bool {
        // Much noise is valid deflate data, but gzip's level and system bytes take few values.
        if self == Self::Gzip && !matches!(head.get(8..10), Some([0 | 2 | 4, 0..=19 | 255])) {
            return false;
        }
        let mut unpacked = Vec::new();
        let outcome = (self.decoder(Cursor::new(head)))
            .and_then(|decoder| decoder.take(TRIAL_BYTES).read_to_end(&mut unpacked));
        match outcome {
            Ok(count) => count > 0 || head.len() < TRIAL_BYTES as usize,
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => !unpacked.is_empty(),
            Err(error) => needs_long_window(&error),
        }
    }

    /// Unpacks every member of `input`. One that is cut short ends in `UnexpectedEof`.
    pub fn decoder<'a>(self, input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
        Ok(match self {
            Self::Gzip => Box::new(GzipMembers(Some(GzDecoder::new(BufReader::new(input))))),
            Self::Zstd => {
                let mut decoder = zstd::Decoder::new(input)?;
                decoder.window_log_max(ZSTD_WINDOW_LOG_MAX)?;
                Box::new(decoder)
            }
        })
    }

    /// Says what a decoder's `error` means to the user.
    pub fn explain(self, error: io::Error) -> io::Error {
        io::Error::other(match self {
            _ if error.raw_os_error().is_some() => return error,
            Self::Zstd if needs_long_window(&error) => {
                "it needs a zstd window above 128 MiB; unpack it with zstd -d --long=31".into()
            }
            Self::Zstd => format!("its zstd data is damaged ({error})"),
            Self::Gzip => format!("its gzip data is damaged ({error})"),
        })
    }
}

/// The content of `input`, compressed or not.
pub fn unpacked<'a>(mut input: impl Read + 'a) -> io::Result<Box<dyn Read + 'a>> {
    let mut head = Vec::new();
    let compression = Compression::sniff(&mut input, true, &mut head)?;
    let whole = Cursor::new(head).chain(input);
    match compression {
        Some(compression) => compression.decoder(whole),
        None => Ok(Box::new(whole)),
    }
}

/// The crate gives the library's error as text only.
fn needs_long_window(error: &io::Error) -> bool {
    error.to_string().contains("too much memory")
}

/// Like `gzip -d`, and unlike flate2's own, this allows zeros after a member.
struct GzipMembers<R>(Option<GzDecoder<R>>);

impl<R: BufRead> Read for GzipMembers<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(out)?;
            if count > 0 || out.is_empty() {
                return Ok(count);
            }
            let rest = member.get_mut();
            while rest.fill_buf()?.first() == Some(&0) {
                rest.consume(1);
            }
            let has_more = !rest.fill_buf()?.is_empty();
            let ended = self.0.take().filter(|_| has_more);
            self.0 = ended.map(|member| GzDecoder::new(member.into_inner()));
        }
        Ok(0)
    }
}

/// Whether `path` is named as a compressor would name it.
pub fn has_extension(path: &Path) -> bool {
    let extension = path.extension().unwrap_or_default();
    (EXTENSIONS.iter()).any(|known| extension.eq_ignore_ascii_case(known))
}

/// What the file was called before it was compressed.
pub fn without_extension(path: &Path) -> PathBuf {
    match has_extension(path) {
        true => path.with_extension(""),
        false => path.into(),
    }
}

/// Whether `path` has one of `extensions`, in any letter case and before any compressor's.
pub fn is_named(path: &Path, extensions: &[&str]) -> bool {
    let unpacked = without_extension(path);
    let extension = unpacked.extension().unwrap_or_default();
    (extensions.iter()).any(|known| extension.eq_ignore_ascii_case(known))
}

/// The name of a file format that we know and do not read, if `head` begins like it.
pub fn unsupported(head: &[u8]) -> Option<&'static str> {
    match head {
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some("xz"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', b'&', ..] => Some("bzip2"),
        [b'P', b'K', 3, 4, _, 0 | 3, ..] => Some("zip"),
        [b'7', b'z', 0xbc, 0xaf, 0x27, 0x1c, ..] => Some("7z"),
        [0x04, 0x22, 0x4d, 0x18, 0x40..0x80, ..] => Some("lz4"),
        [b'f', b'L', b'a', b'C', 0 | 0x80, ..] => Some("FLAC"),
        [b'R', b'I', b'F', b'X', _, _, _, _, b'W', ..] => Some("big-endian WAV"),
        [b'r', b'i', b'f', b'f', 0x2e, 0x91, ..] => Some("Wave64"),
        _ => None,
    }
}
