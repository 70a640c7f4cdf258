//! What both processes know about radios without opening one.

pub mod drivers;
pub mod limits;
pub mod settings;
