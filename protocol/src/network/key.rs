//! A network's shared secret.

use std::fmt;
use std::sync::LazyLock;

use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

/// It cannot be read back, printed or serialized.
#[derive(Clone)]
pub struct Key(Hmac<Sha256>);

/// What a network with no key uses. Its tags only tie frames to their address.
pub(super) static OPEN: LazyLock<Key> = LazyLock::new(|| Key::new(&[0; Key::BYTES]));

impl Key {
    pub const BYTES: usize = 32;

    pub fn new(secret: &[u8; Self::BYTES]) -> Self {
        Self(Hmac::new_from_slice(secret).expect("HMAC takes a key of any length"))
    }

    /// The first 32 bits of HMAC-SHA-256.
    pub(super) fn tag(&self, message: &[u8]) -> u32 {
        let mac = self.0.clone().chain_update(message).finalize().into_bytes();
        u32::from_be_bytes([mac[0], mac[1], mac[2], mac[3]])
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Key")
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.0.clone().finalize() == other.0.clone().finalize()
    }
}

impl Eq for Key {}
