//! End-to-end tests: each runs the real binary, as a user would.

mod support;
