//! What a mote needs to be a rollcall node: the bytes for its GFSK radio, and when to send them.
//!
//! ```
//! use core::num::NonZeroU16;
//! use rollcall_mote::{Code, Slots, beacon};
//!
//! let mut buffer = [0; 64];
//! let bytes = beacon(Code::Gold { degree: 7 }, 5, 4, &mut buffer)?;
//! assert_eq!(bytes.len(), 64);
//!
//! // Node 5 sends in one slot of ten, on average.
//! let mut slots = Slots::new(5, NonZeroU16::new(10).unwrap());
//! assert!(slots.until_next() >= 1);
//! # Ok::<(), rollcall_mote::Error>(())
//! ```
//!
//! For a code that is not here, such as custom signatures, `rollcall beacon --rust` prints the bytes.
#![no_std]
#![forbid(unsafe_code)]

mod code;
mod keyed;
mod slots;

pub use code::{Code, Error, beacon};
pub use keyed::Keyed;
pub use slots::Slots;
