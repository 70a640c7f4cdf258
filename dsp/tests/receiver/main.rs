//! The whole receiver, on signals whose truth is known.

mod air;
mod profiles;
mod quality;
mod streams;
