//! The whole receiver, on signals whose truth is known.

mod air;
mod aligned;
mod allocation;
mod any_input;
mod profiles;
mod quality;
mod streams;
