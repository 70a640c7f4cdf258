//! What the standard types take, in words for someone who has only a config file in front of them.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::num::{NonZeroU8, NonZeroU16, NonZeroU32, NonZeroU64, NonZeroUsize};
use std::path::PathBuf;

use serde::de::value::{Error, UnitDeserializer};
use serde::de::{DeserializeOwned, Error as _, Expected, Unexpected};

/// `None` for any other type, whose own words will have to do.
pub fn in_plain_words(expected: &dyn Expected) -> Option<String> {
    macro_rules! describe {
        ($($type:ty),+ => $words:expr) => {$(
            if is_of::<$type>(expected) {
                return Some($words.into());
            }
        )+};
        ($($type:ty),+) => {$(
            describe!($type => format!("a whole number, {} to {}", <$type>::MIN, <$type>::MAX));
        )+};
    }
    describe!(u8, u16, u32, i8, i16, i32);
    describe!(NonZeroU8, NonZeroU16, NonZeroU32);
    describe!(u64, usize => "a whole number, 0 to 1.8e19");
    describe!(i64, isize => "a whole number, -9e18 to 9e18");
    describe!(NonZeroU64, NonZeroUsize => "a whole number, 1 or more");
    describe!(f32, f64 => "a number");
    describe!(PathBuf => "a path in quotes");
    describe!(SocketAddr => "an IP address and a port, such as \"127.0.0.1:9789\"");
    describe!(Vec<()> => "a list in square brackets");
    describe!(BTreeMap<(), ()> => "a table");
    None
}

/// Asks `T` what it expects, so that nothing here depends on how serde words it.
fn is_of<T: DeserializeOwned>(expected: &dyn Expected) -> bool {
    let refusal = T::deserialize(UnitDeserializer::<Error>::new()).err();
    refusal == Some(Error::invalid_type(Unexpected::Unit, expected))
}
