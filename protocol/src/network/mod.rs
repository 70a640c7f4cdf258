//! Addresses, network keys, and codes that nodes pick for themselves. `docs/explanation/keys.md` explains them.
//!
//! The daemon and the simulator configure these. They are no part of this crate's interface.

#![allow(missing_docs, reason = "public only to this workspace")]

mod address;
mod codes;
mod frame;
mod key;
mod prover;
mod session;
mod verifier;

use std::collections::BTreeMap;

pub use self::address::Address;
pub(crate) use self::codes::CodePicker;
pub(crate) use self::frame::Claim;
pub use self::key::Key;
pub(crate) use self::prover::Prover;
pub(crate) use self::verifier::{Context, Proof, Verdict, Verifier};

/// One node's settings in a network with addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Network {
    pub address: Address,
    /// We send with the first, and accept any. With none, addresses are not authenticated.
    pub keys: Vec<Key>,
    /// Whether senders that prove no key enter the table too.
    pub admits_any: bool,
    pub picks_code: bool,
    /// Random. It tells this run from others whose counters may be the same.
    pub salt: u32,
}

/// What must outlast a restart.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Memory {
    /// The counter of our last burst.
    pub counter: u64,
    /// The code that we had picked.
    pub code: Option<u32>,
    /// The highest counter that each sender has proved.
    pub counters: BTreeMap<Address, u64>,
}

impl Memory {
    /// The part of the counter that the next run must exceed. It changes seldom.
    pub fn epoch(&self) -> u64 {
        self.counter >> prover::EPOCH_SHIFT
    }
}
