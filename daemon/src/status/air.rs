//! A profile in short, for all that must tell it from others without holding its chips.

use ring::digest::{SHA256, digest};
use rollcall_dsp::{Modulation, Profile};
use serde_json::{Value, json};

/// The keys of `[air]`, with a digest of the signatures in their place.
pub fn keys(profile: &Profile) -> Value {
    let mut keys = json!(profile);
    if let Some(Value::String(text)) = keys.get_mut("signatures") {
        let digest = digest(&SHA256, text.as_bytes());
        let hex: String = digest
            .as_ref()
            .iter()
            .map(|byte| format!("{byte:02x}"))
            .collect();
        *text = format!("sha256:{hex}");
    }
    keys
}

/// Such as "PSK, 32 gold signatures of 127 chips".
pub fn describe(profile: &Profile) -> String {
    let modulation = match (profile.modulation, profile.modulation_index, profile.bt) {
        (Modulation::Gfsk, index, 0.0) => format!("GFSK with h = {index} and no filter"),
        (Modulation::Gfsk, index, bt) => format!("GFSK with h = {index} and BT = {bt}"),
        _ => "PSK".into(),
    };
    let (code, nodes, chips) = (json!(profile.code), profile.nodes, profile.period_chips());
    let (code, plural) = (
        code.as_str().unwrap_or_default(),
        if nodes == 1 { "" } else { "s" },
    );
    format!("{modulation}, {nodes} {code} signature{plural} of {chips} chips")
}
