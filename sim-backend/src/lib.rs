//! A simulated network of rollcall nodes, as one radio hears it.
