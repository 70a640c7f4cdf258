//! Slotted ALOHA neighbor discovery, with time and randomness passed in.
