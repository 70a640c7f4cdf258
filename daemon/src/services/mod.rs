//! What serves users beside the node, each on a thread of its own. [`Services`] keeps those that
//! a config asks for in step with it across reloads.

pub mod control;
mod hook;
pub mod http;
mod metrics;
mod mqtt;
pub mod page;
pub mod state;
pub mod systemd;
pub mod worker;

use std::net::SocketAddr;
use std::time::Duration;

use tokio::time::timeout;

use crate::config::{Config, HookSettings, HttpTable, MqttSettings};
use crate::process::failure::printable;
use crate::status::hub::Hub;
use control::SocketPath;
use page::Page;
use worker::Worker;

/// How long a service gets to stop before it is abandoned.
const STOP_LIMIT: Duration = Duration::from_secs(5);

pub struct Services {
    hub: Hub,
    /// Its history outlives a restart of the server.
    page: Page,
    http: Slot<HttpTable>,
    pub http_address: Option<SocketAddr>,
    control: Slot<SocketPath>,
    mqtt: Slot<MqttSettings>,
    hook: Slot<HookSettings>,
}

impl Services {
    /// None runs until [`Self::follow`] is called.
    pub fn new(hub: Hub) -> Self {
        Self {
            page: Page::new(&hub),
            hub,
            http: Slot(None),
            http_address: None,
            control: Slot(None),
            mqtt: Slot(None),
            hook: Slot(None),
        }
    }

    /// Returns a dry run of the changes that `config` asks for, so that a refused change disconnects no running
    /// service's clients. The dry run blocks on the disk.
    pub fn trial(&self, config: &Config) -> impl FnOnce() -> anyhow::Result<()> + use<> {
        let mqtt = (config.mqtt.clone()).filter(|wanted| self.mqtt.settings() != Some(wanted));
        let socket = config.control.socket.clone();
        let own_socket = self.control.settings().cloned();
        let listen = config.http.listen;
        let is_port_ours =
            self.http.settings().map(|http| http.listen.port()) == Some(listen.port());
        move || {
            if let Some(settings) = mqtt {
                mqtt::check(&settings)?;
            }
            if let Some(path) = socket {
                control::check(SocketPath::Chosen(path), own_socket)?;
            }
            if !is_port_ours {
                http::bind(listen, http::LISTEN)?;
            }
            Ok(())
        }
    }

    /// Starts, stops or restarts each service whose settings differ from those it runs with.
    /// After a failure, following the earlier config puts things back.
    pub async fn follow(&mut self, config: &Config) -> anyhow::Result<()> {
        let hub = &self.hub;
        let start = |settings: &MqttSettings| mqtt::start(settings, hub.clone());
        self.mqtt.follow(config.mqtt.as_ref(), start).await?;
        let start = |settings: &HookSettings| hook::start(settings, hub.clone());
        self.hook.follow(config.hook.as_ref(), start).await?;
        let socket = SocketPath::of(config);
        let start_control = |place: &SocketPath| control::start(place, hub.clone());
        if let Some(SocketPath::Chosen(_)) = socket {
            self.control.follow(socket.as_ref(), start_control).await?;
        }
        // After all else that can refuse, since it logs its address and a refusal is one line.
        let start = |http: &HttpTable| {
            let listener = http::bind(http.listen, http::LISTEN)?;
            self.http_address = listener.local_addr().ok();
            http::start(listener, http, hub.clone(), &self.page)
        };
        self.http.follow(Some(&config.http), start).await?;
        // The default socket, which the user did not ask for, is not worth failing over.
        if let Err(error) = self.control.follow(socket.as_ref(), start_control).await {
            tracing::warn!(
                "running with no control socket: {}",
                printable(&error.to_string())
            );
        }
        Ok(())
    }

    pub async fn stop(mut self) {
        let stop_http = async {
            self.page.show_result().await;
            self.http.stop().await;
        };
        tokio::join!(
            self.mqtt.stop(),
            stop_http,
            self.control.stop(),
            self.hook.stop()
        );
    }
}

/// One service, and the settings that it runs with.
struct Slot<Settings>(Option<(Settings, Worker)>);

impl<Settings: Clone + PartialEq> Slot<Settings> {
    fn settings(&self) -> Option<&Settings> {
        self.0.as_ref().map(|(settings, _)| settings)
    }

    async fn follow(
        &mut self,
        wanted: Option<&Settings>,
        start: impl FnOnce(&Settings) -> anyhow::Result<Worker>,
    ) -> anyhow::Result<()> {
        if self.settings() == wanted {
            return Ok(());
        }
        // The old one goes first, as it may hold the port or the file that the new one needs.
        self.stop().await;
        if let Some(settings) = wanted {
            self.0 = Some((settings.clone(), start(settings)?));
        }
        Ok(())
    }

    async fn stop(&mut self) {
        if let Some((_, service)) = self.0.take() {
            let _ = timeout(STOP_LIMIT, service.stop()).await;
        }
    }
}
