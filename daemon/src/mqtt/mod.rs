//! Publishes events, the table and our availability to an MQTT broker.

mod link;
mod outbox;
mod publisher;
mod security;
pub mod settings;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use anyhow::Context;

use crate::hub::Hub;
use crate::service::Service;
use publisher::Publisher;
pub use settings::MqttSettings;

/// Fails if a file that the settings name is unusable, but never because of the broker.
pub fn check(settings: &MqttSettings) -> anyhow::Result<()> {
    let options = link::options(settings);
    options.map(drop).context("[mqtt] cannot start")
}

pub fn start(settings: &MqttSettings, hub: Hub) -> anyhow::Result<Service> {
    check(settings)?;
    let publisher = Publisher::new(settings.clone(), hub);
    Service::spawn("mqtt", async move |stop| publisher.run(stop).await)
}

#[derive(Clone, Copy, Debug, Default)]
pub struct MqttStats {
    /// `None` while there is no broker to connect to.
    pub is_connected: Option<bool>,
    pub events_dropped: u64,
}

/// The stats, kept where they outlive a change of settings.
#[derive(Clone, Default)]
pub struct Tally(Arc<Mutex<MqttStats>>);

impl Tally {
    pub fn lock(&self) -> MutexGuard<'_, MqttStats> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
