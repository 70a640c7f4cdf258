//! What the test binaries share.

/// Struct update syntax for a `Profile`, which `#[non_exhaustive]` denies to other crates.
macro_rules! profile {
    ($($field:ident $(: $value:expr)?,)* ..$base:expr) => {{
        let mut profile = rollcall_dsp::Profile::clone(&$base);
        $(profile.$field = profile!(@value $field $($value)?);)*
        profile
    }};
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
}
