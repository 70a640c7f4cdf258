//! A file of network keys: a line of 64 hex digits for each. No message quotes any of it.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};

use crate::text;

pub type Secret = [u8; 32];

/// The key in use and one other, while a network changes over. Each one more helps a guesser.
const MAX_KEYS: usize = 2;

/// Where systemd has put the credential of this `name`, if it has.
pub fn credential(name: &Path) -> Option<PathBuf> {
    let path = PathBuf::from(std::env::var_os("CREDENTIALS_DIRECTORY")?).join(name);
    (name.is_relative() && path.exists()).then_some(path)
}

/// Never replaces a file, and lets only its owner read the new one.
pub fn create(path: &Path, secret: &Secret) -> std::io::Result<()> {
    let mut file = File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)?;
    let written = writeln!(file, "{}", hex::encode(secret)).and_then(|()| file.sync_all());
    written.inspect_err(|_| _ = fs::remove_file(path))
}

/// The keys, and whether other users can read them too.
pub fn load(path: &Path) -> anyhow::Result<(Vec<Secret>, bool)> {
    let unreadable =
        |error| anyhow!("cannot read {path:?}: {error}; `rollcall keygen` makes a key");
    // Opening a pipe would wait for a writer.
    let metadata = fs::metadata(path).map_err(unreadable)?;
    ensure!(metadata.is_file(), "{path:?} is not a plain file");
    let bytes = text::read_small(path).map_err(unreadable)?;
    let keys = parse(&bytes).map_err(|error| anyhow!("{path:?} {error}"))?;
    Ok((keys, metadata.permissions().mode() & 0o007 != 0))
}

pub fn parse(bytes: &[u8]) -> anyhow::Result<Vec<Secret>> {
    let text = text::decode(bytes).map_err(|error| anyhow!("is {error}"))?;
    let mut keys = Vec::new();
    for (line, number) in text.replace("\r\n", "\n").split(['\n', '\r']).zip(1..) {
        let digits = line.split('#').next().unwrap_or_default().trim();
        if digits.is_empty() {
            continue;
        }
        let is_hex = digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        ensure!(
            is_hex,
            "is malformed: line {number} has more than hex digits; `rollcall keygen` makes a key"
        );
        let kind = if digits.len() < 64 { "short" } else { "long" };
        let key = hex::FromHex::from_hex(digits).ok().with_context(|| {
            format!(
                "has a key that is too {kind}: line {number} has {} hex digits, and needs 64",
                digits.len()
            )
        })?;
        ensure!(
            key != Secret::default(),
            "has a key of all zeros on line {number}, which is no secret"
        );
        keys.push(key);
    }
    ensure!(!keys.is_empty(), "is empty; `rollcall keygen` makes a key");
    ensure!(
        keys.len() <= MAX_KEYS,
        "has {} keys; keep the one in use, and at most one other",
        keys.len()
    );
    Ok(keys)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn keys_are_read_as_editors_save_them_and_no_refusal_quotes_one() {
        let (one, other) = ("5a".repeat(32), "C3".repeat(32));
        let text = format!("\u{feff}# in use\r\n{one} \r\n\r\n{other}# next");
        assert_eq!(parse(text.as_bytes()).unwrap(), [[0x5a; 32], [0xc3; 32]]);
        for (text, cause) in [
            (String::new(), "empty"),
            (one[1..].into(), "too short: line 1 has 63"),
            (format!("\n{one}0"), "too long: line 2"),
            (format!("key = {one}"), "malformed"),
            ("0".repeat(64), "all zeros"),
            (format!("{one}\n").repeat(3), "3 keys"),
        ] {
            let message = parse(text.as_bytes()).unwrap_err().to_string();
            assert!(
                message.contains(cause) && !message.contains("5a5a"),
                "{message}"
            );
        }
    }
}
