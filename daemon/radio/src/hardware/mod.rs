//! What both processes know about radios without opening one.

pub mod advice;
pub mod board;
pub mod drivers;
pub mod in_use;
pub mod limits;
pub mod network;
pub mod settings;
