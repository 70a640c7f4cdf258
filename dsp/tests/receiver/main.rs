//! The whole receiver, on signals whose truth is known.

#[macro_use]
#[path = "../common/mod.rs"]
mod common;

mod air;
mod aligned;
mod allocation;
mod any_input;
mod channels;
mod enumeration;
mod profiles;
mod quality;
mod streams;
mod tracks;
mod transmitters;
