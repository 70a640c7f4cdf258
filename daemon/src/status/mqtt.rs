//! The MQTT publisher's state and counters.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

#[derive(Clone, Copy, Debug, Default)]
pub struct MqttStats {
    /// `None` while there is no broker to connect to.
    pub is_connected: Option<bool>,
    pub events_dropped: u64,
}

/// The stats, kept where they outlive a change of settings.
#[derive(Clone, Default)]
pub struct MqttState(Arc<Mutex<MqttStats>>);

impl MqttState {
    pub fn lock(&self) -> MutexGuard<'_, MqttStats> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
