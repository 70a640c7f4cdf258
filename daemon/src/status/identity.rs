//! What the running config says about this node, for those who ask.

use std::sync::Arc;

use rollcall_dsp::Profile;
use rollcall_radio::Protocol;
use serde_json::Value;

use super::air;
use crate::config::{Config, SourceSettings};

#[derive(Clone, Debug, Default)]
pub struct Identity {
    /// What its events call it.
    pub receiver: Arc<str>,
    /// Who we are and what we listen to, so that nobody takes the simulator for a radio. It holds
    /// users' text.
    pub description: String,
    /// As `source` under `[radio]`.
    pub source: &'static str,
    pub sends: bool,
    pub air: Profile,
    /// [`air::keys`], which takes too long to make for each request.
    pub air_keys: Arc<Value>,
}

impl Identity {
    pub fn of(config: &Config) -> Self {
        let node = config.fixed_id();
        let (source, can_send, place) = match config.source() {
            Ok(SourceSettings::Sim(..)) => {
                ("sim", !config.is_muted, "on a simulated network".into())
            }
            Ok(SourceSettings::File(file)) => {
                ("file", false, format!("to the recording {:?}", file.path))
            }
            Ok(SourceSettings::Radio(radio)) => {
                let place = match radio.known_frequency_hz() {
                    Some(hertz) => format!("on {} MHz with {:?}", hertz / 1e6, radio.args),
                    None => format!("to {:?}", radio.args),
                };
                let source = radio.protocol.map_or("soapy", Protocol::name);
                (source, radio.transmit.is_some(), place)
            }
            // Only a command that brings its own recording gets this far without a source.
            Err(_) => ("file", false, "to a recording".into()),
        };
        let role = match (node, can_send) {
            (Some(id), true) => format!("sending and listening as node {id}"),
            (Some(id), _) => format!("listening only, as node {id},"),
            (None, true) if config.picks_code() => {
                format!("sending and listening as {}", config.address())
            }
            (None, _) => "listening".into(),
        };
        Self {
            receiver: config.receiver_name().into(),
            description: format!("{role} {place}"),
            source,
            sends: can_send && config.node.id.is_some(),
            air: config.air.clone(),
            air_keys: Arc::new(air::keys(&config.air)),
        }
    }
}
