//! The whole receiver, on signals whose truth is known.

mod air;
mod any_input;
mod profiles;
mod quality;
mod streams;
