//! The analysis against Monte Carlo runs of its model, and against the paper's numbers.

mod channel;
mod many_slots;
mod model;
mod one_slot;
mod psk;
