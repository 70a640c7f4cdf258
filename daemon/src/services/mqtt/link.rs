//! One connection to the broker, and the messages on it that are not acknowledged yet.

use std::collections::VecDeque;

use anyhow::{Context, anyhow};
use futures_util::stream::{self, LocalBoxStream, StreamExt};
use rumqttc::{
    AsyncClient, ConnectReturnCode, ConnectionError, Event, LastWill, MqttOptions, Outgoing,
    Packet, QoS, StateError, Transport, mqttbytes,
};
use tokio::time::Duration;

use super::outbox::Letter;
use super::security;
use crate::config::mqtt::MqttSettings;

const KEEP_ALIVE: Duration = Duration::from_secs(30);
/// For connecting, and for each write.
const TIMEOUT_S: u64 = 15;
/// How many messages may await their acknowledgement.
const WINDOW: usize = 20;
/// We subscribe to nothing.
const MAX_INCOMING_BYTES: usize = 1024;
/// MQTT's own limit, so that no table is too large.
const MAX_OUTGOING_BYTES: usize = (1 << 28) - 1;

const AVAILABILITY: &str = "availability";
const OFFLINE: &str = "offline";

/// Reads the files that the settings name.
pub fn options(settings: &MqttSettings) -> anyhow::Result<MqttOptions> {
    let MqttSettings { broker, topic, .. } = settings;
    let will = LastWill::new(
        format!("{topic}/{AVAILABILITY}"),
        OFFLINE,
        QoS::AtLeastOnce,
        true,
    );
    let mut options = MqttOptions::new(settings.client_id(), &broker.host, broker.port);
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_last_will(will)
        .set_max_packet_size(MAX_INCOMING_BYTES, MAX_OUTGOING_BYTES);
    if let Some(username) = &settings.username {
        options.set_credentials(username.reveal(), security::password(settings)?);
    }
    if broker.uses_tls {
        options.set_transport(Transport::tls_with_config(security::tls(settings)?.into()));
    }
    Ok(options)
}

pub struct Link {
    client: AsyncClient,
    /// The library's polling must not be cancelled halfway, so a stream holds it between calls.
    traffic: LocalBoxStream<'static, Result<Event, ConnectionError>>,
    topic: String,
    /// Whether each is retained, oldest first, which is the order of acknowledgements.
    unacknowledged: VecDeque<bool>,
}

impl Link {
    /// Connects, and says that we are online. Files are read afresh, as they may have been renewed.
    pub async fn open(settings: MqttSettings) -> anyhow::Result<Self> {
        let topic = settings.topic.clone();
        let options = tokio::task::spawn_blocking(move || options(&settings)).await??;
        let (client, mut connection) = AsyncClient::new(options, WINDOW);
        connection.network_options.set_connection_timeout(TIMEOUT_S);
        let uses_tls = matches!(connection.mqtt_options.transport(), Transport::Tls(_));
        (connection.poll().await).map_err(|error| explain_at_start(error, uses_tls))?;
        let traffic = stream::unfold(connection, |mut connection| async {
            Some((connection.poll().await, connection))
        });
        let mut link = Self {
            client,
            traffic: traffic.boxed_local(),
            topic,
            unacknowledged: VecDeque::new(),
        };
        link.send(AVAILABILITY, "online".into(), true)?;
        Ok(link)
    }

    /// Whether another message may be sent now.
    pub fn has_room(&self) -> bool {
        self.unacknowledged.len() < WINDOW
    }

    pub fn unacknowledged_events(&self) -> usize {
        self.unacknowledged
            .iter()
            .filter(|&&is_retained| !is_retained)
            .count()
    }

    pub fn send_event(&mut self, Letter { kind, json }: Letter) -> anyhow::Result<()> {
        self.send(&format!("events/{kind}"), json, false)
    }

    pub fn send_table(&mut self, json: String) -> anyhow::Result<()> {
        self.send("neighbors", json, true)
    }

    fn send(&mut self, subtopic: &str, payload: String, retain: bool) -> anyhow::Result<()> {
        self.unacknowledged.push_back(retain);
        let topic = format!("{}/{subtopic}", self.topic);
        Ok(self
            .client
            .try_publish(topic, QoS::AtLeastOnce, retain, payload)?)
    }

    /// Sends or receives one packet. It may be cancelled at any time.
    pub async fn advance(&mut self) -> anyhow::Result<Event> {
        let step = self
            .traffic
            .next()
            .await
            .context("the connection has ended")?;
        let step = step.map_err(explain)?;
        if let Event::Incoming(Packet::PubAck(_)) = step {
            self.unacknowledged.pop_front();
        }
        Ok(step)
    }

    /// A broker discards the last will on a clean disconnect, so we publish that we are offline ourselves.
    pub async fn close(&mut self) -> anyhow::Result<()> {
        self.settle().await?;
        self.send(AVAILABILITY, OFFLINE.into(), true)?;
        self.settle().await?;
        self.client.try_disconnect()?;
        while self.advance().await? != Event::Outgoing(Outgoing::Disconnect) {}
        Ok(())
    }

    async fn settle(&mut self) -> anyhow::Result<()> {
        while !self.unacknowledged.is_empty() {
            self.advance().await?;
        }
        Ok(())
    }
}

/// A broker that wants more security than we offer hangs up, and may not say why.
fn explain_at_start(error: ConnectionError, uses_tls: bool) -> anyhow::Error {
    match (matches!(error, ConnectionError::MqttState(_)), uses_tls) {
        (true, true) => anyhow!("{}; it may want a certificate_file", explain(error)),
        (true, false) => anyhow!("{}; it may want mqtts://", explain(error)),
        (false, _) => explain(error),
    }
}

/// The library wraps these causes in types that expose only their text.
fn tls_remedy(error: &str) -> &'static str {
    if error.contains("CaUsedAsEndEntity") {
        "the broker's certificate is a CA's, so give it one with basicConstraints=CA:FALSE"
    } else if error.contains("UnsupportedCertVersion") {
        "give the broker an X.509 version 3 certificate, with a subject alternative name"
    } else {
        "check the broker's name, its port and ca_file"
    }
}

fn explain(error: ConnectionError) -> anyhow::Error {
    use ConnectReturnCode::{BadClientId, BadUserNamePassword, NotAuthorized};
    use ConnectionError::*;
    match error {
        ConnectionRefused(BadUserNamePassword | NotAuthorized) => {
            anyhow!("it refuses our login; check username and password")
        }
        ConnectionRefused(BadClientId) => anyhow!("it refuses our name; set client_id"),
        // The library would quote the packet, which may be an echo of our login.
        NotConnAck(_) => anyhow!("it does not answer as an MQTT broker; check the port"),
        NetworkTimeout | FlushTimeout | MqttState(StateError::AwaitPingResp) => {
            anyhow!("it does not answer")
        }
        MqttState(StateError::ConnectionAborted) => anyhow!("it closed the connection"),
        Tls(error) => anyhow!("TLS failed: {error}; {}", tls_remedy(&error.to_string())),
        MqttState(
            StateError::Deserialization(mqttbytes::Error::Io(error)) | StateError::Io(error),
        ) => error.into(),
        Io(error) => error.into(),
        other => anyhow!("{other}"),
    }
}
