//! Publishes events, the table and our availability to an MQTT broker.

mod link;
mod outbox;
mod publisher;
mod security;

use anyhow::Context;

use crate::config::MqttSettings;
use crate::services::worker::Worker;
use crate::status::hub::Hub;
use publisher::Publisher;

/// Fails if a file that the settings name is unusable, but never because of the broker.
pub fn check(settings: &MqttSettings) -> anyhow::Result<()> {
    let options = link::options(settings);
    options.map(drop).context("[mqtt] cannot start")
}

pub fn start(settings: &MqttSettings, hub: Hub) -> anyhow::Result<Worker> {
    check(settings)?;
    let publisher = Publisher::new(settings.clone(), hub);
    Worker::spawn("mqtt", async move |stop| publisher.run(stop).await)
}
