//! The few fixed words in events, such as a gap's cause, and how a client reads them back.

use std::collections::BTreeSet;
use std::sync::{Mutex, PoisonError};

use serde::de::{Deserialize, Deserializer, Error};

use crate::failure::printable;

/// Each word read is kept for good, so a server must not be able to send them without end.
const MAX_WORDS: usize = 64;
const MAX_BYTES: usize = 64;

/// Under this name, serde does not try to borrow it from the input.
pub type Word = &'static str;

pub fn read<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Word, D::Error> {
    static KNOWN: Mutex<BTreeSet<Word>> = Mutex::new(BTreeSet::new());
    let text = printable(&String::deserialize(deserializer)?);
    let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(word) = known.get(text.as_str()) {
        return Ok(word);
    }
    if known.len() == MAX_WORDS || text.len() > MAX_BYTES {
        return Err(D::Error::custom("not one of rollcall's words"));
    }
    let word: Word = text.leak();
    known.insert(word);
    Ok(word)
}
