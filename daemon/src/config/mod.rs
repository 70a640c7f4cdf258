//! The settings file: its tables, and the checks that go beyond their types.

mod address;
pub mod control;
mod hook;
pub mod http;
pub mod mqtt;
mod network;
mod pipeline;
mod radio;
pub mod record;
mod reference;
mod testbed;
#[cfg(test)]
mod tests;

use std::path::{Path, PathBuf};

use rollcall_dsp::{DetectorSettings, Profile, Receiver, SetupError};
use rollcall_experiments::simulation::TestbedTable;
use rollcall_files::settings::Document;
pub use rollcall_files::settings::Override;
pub use rollcall_node::LinksTable;
use rollcall_node::label::check_name;
use rollcall_node::network::NetworkTable;
use rollcall_protocol::{Address, Air, Tuning};
use serde::{Deserialize, Serialize};

use control::ControlTable;
pub use hook::HookSettings;
pub use http::HttpTable;
use http::is_host_name;
pub use mqtt::MqttSettings;
use pipeline::{PipelineTable, search_threads};
pub use pipeline::{ReceiverSettings, usable_cores};
use radio::RadioTable;
pub use radio::SourceSettings;
pub use record::RecordSettings;
pub use reference::commented_defaults;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    pub air: Profile,
    pub node: NodeTable,
    pub network: NetworkTable,
    radio: RadioTable,
    pub detector: DetectorSettings,
    pub pipeline: PipelineTable,
    pub protocol: rollcall_protocol::Settings,
    pub links: LinksTable,
    pub sim: rollcall_sim::Settings,
    pub http: HttpTable,
    pub control: ControlTable,
    pub record: Option<RecordSettings>,
    #[serde(skip_serializing)]
    pub mqtt: Option<MqttSettings>,
    pub hook: Option<HookSettings>,
    #[serde(skip_serializing)]
    pub testbed: Option<TestbedTable>,
    /// The channel of the recording that is the source, if it says.
    #[serde(skip)]
    pub recorded_frequency_hz: Option<f64>,
    /// Set for a testbed's node that only listens.
    #[serde(skip)]
    pub is_muted: bool,
    #[serde(skip)]
    document: Document,
    #[serde(skip)]
    keys: network::Keys,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct NodeTable {
    /// A node with no id never sends.
    pub id: Option<Tuning<u32>>,
    /// In place of the one that comes from the computer.
    pub address: Option<Address>,
    /// What its events call it.
    name: Option<String>,
    /// Decides the slots that it sends in, together with its id.
    pub seed: Option<u64>,
    /// Where the table is saved. With none, nothing is kept.
    pub state_dir: Option<PathBuf>,
}

impl Config {
    /// Reads the file, or takes the defaults if there is none. It checks all but the source, which
    /// not every command uses: [`Self::source`] does that.
    pub fn load(path: Option<&Path>, overrides: &[Override]) -> anyhow::Result<Self> {
        Self::reader(path)?(overrides)
    }

    /// Reads the file once, for any number of [`Self::load`]s.
    pub fn reader(
        path: Option<&Path>,
    ) -> anyhow::Result<impl Fn(&[Override]) -> anyhow::Result<Self> + use<>> {
        let document = Document::load(path)?;
        Ok(move |overrides: &[Override]| Self::of(document.clone().with(overrides)?))
    }

    /// As [`Self::load`], for a file at `path` that holds `bytes`.
    #[cfg(any(test, fuzzing))]
    pub fn parse(path: &Path, bytes: &[u8]) -> anyhow::Result<Self> {
        Self::of(Document::parse(path.into(), bytes)?)
    }

    /// A profile holds its signatures themselves, where a config names their file.
    fn as_written(document: &Document) -> anyhow::Result<(Self, Option<PathBuf>)> {
        document.deserialize_but_path("air", "signatures")
    }

    fn of(document: Document) -> anyhow::Result<Self> {
        let (mut config, signatures) = Self::as_written(&document)?;
        if let Some(path) = signatures {
            document.load_signatures(&path, &mut config.air)?;
        }
        if let Some(record) = &mut config.record {
            (record.validate()).map_err(|error| document.error("record", error))?;
            record.directory = document.resolve("record", "directory", &record.directory)?;
        }
        if let Some(mqtt) = &mut config.mqtt {
            (mqtt.validate()).map_err(|error| document.error("mqtt", error))?;
            for (key, path) in mqtt.paths_mut() {
                *path = document.resolve("mqtt", key, path)?;
            }
        }
        if let Some(hook) = &mut config.hook {
            (hook.validate()).map_err(|error| document.error("hook", error))?;
            // A bare name is looked for on the path.
            if hook.command[0].contains('/') {
                let program = document.resolve("hook", "command", Path::new(&hook.command[0]))?;
                hook.command[0] = program.to_string_lossy().into();
            }
        }
        if let Some(directory) = &mut config.node.state_dir {
            *directory = document.resolve("node", "state_dir", directory)?;
        }
        if let Some(socket) = &mut config.control.socket {
            *socket = document.resolve("control", "socket", socket)?;
            control::check_path(socket).map_err(|error| {
                document.error("control", format!("socket is impossible: {error}"))
            })?;
        }
        config.document = document;
        config.read_keys();
        config.adopt_air(config.air.clone())?;
        Ok(config)
    }

    /// Whether the file sets anything in `[air]`.
    pub fn gives_air(&self) -> bool {
        self.document.sets_any_of("air")
    }

    /// Takes the profile of the recording that is the source, when the config gives none.
    pub fn adopt_air(&mut self, mut air: Profile) -> anyhow::Result<()> {
        self.network.complete(&mut air, self.picks_code());
        self.air = air;
        self.validate()
    }

    /// A reload that leaves the source alone keeps the profile that came with it.
    pub fn keep_adopted_air_of(&mut self, running: &Self) -> anyhow::Result<()> {
        match self.gives_air() || running.gives_air() || self.radio != running.radio {
            true => Ok(()),
            false => self.adopt_air(running.air.clone()),
        }
    }

    /// What this node's events call it.
    pub fn receiver_name(&self) -> String {
        let host = || rustix::system::uname().nodename().to_string_lossy().into();
        (self.node.name.clone())
            .or(self.fixed_id().map(|id| id.to_string()))
            .or_else(|| self.network.names.get(&self.address()).cloned())
            .unwrap_or_else(host)
    }

    /// Whether the two configs are the same in all tables but `[testbed]`.
    pub fn is_like_but_for_the_testbed(&self, other: &Self) -> bool {
        let tables = |config: &Self| serde_json::to_value(config).ok();
        tables(self) == tables(other) && self.mqtt == other.mqtt
    }

    /// With no seed in the file, each call draws another.
    pub fn node_settings(&self) -> anyhow::Result<rollcall_node::Settings> {
        Ok(rollcall_node::Settings {
            network: self.member()?,
            ..self.settings_without_network()
        })
    }

    /// The air as the protocol sees it.
    pub fn protocol_air(&self) -> Air {
        rollcall_node::air(&self.settings_without_network())
    }

    fn settings_without_network(&self) -> rollcall_node::Settings {
        rollcall_node::Settings {
            network: None,
            names: self.network.names.clone(),
            air: self.air.clone(),
            detector: self.detector.kind,
            protocol: self.protocol.clone(),
            links: self.links.clone(),
            id: self.fixed_id(),
            seed: self.node.seed.unwrap_or_else(rand::random),
            max_duty_cycle: self.max_duty_cycle(),
            frequencies_hz: self.frequencies_hz(),
        }
    }

    pub fn receiver(&self) -> ReceiverSettings {
        ReceiverSettings {
            profile: self.air.clone(),
            detector: self.detector.clone(),
            threads: search_threads(self.pipeline.threads),
            backlog_share: self.pipeline.backlog_share(),
        }
    }

    /// Whether the two differ in anything that the source or the receiver is made from.
    pub fn needs_other_pipeline_than(&self, other: &Self) -> bool {
        // Simulated nodes space their keep-alives by our TTL.
        let is_other_network = self.sim != other.sim
            || self.protocol.ttl_s != other.protocol.ttl_s
            || self.keys().ok() != other.keys().ok();
        self.radio != other.radio
            || (self.node.id, self.node.seed) != (other.node.id, other.node.seed)
            || self.receiver() != other.receiver()
            || self.record != other.record
            || self.is_simulated() && is_other_network
    }

    fn validate(&self) -> anyhow::Result<()> {
        let document = &self.document;
        (self.air.validate()).map_err(|error| document.error("air", error))?;
        (self.network.validate()).map_err(|error| document.error("network", error))?;
        if let Some(id) = self.fixed_id() {
            (self.air.validate_id(id)).map_err(|error| document.error("node", error))?;
        }
        if let Some(name) = &self.node.name {
            check_name(name).map_err(|error| document.error("node", error))?;
        }
        (self.links.validate(self.air.nodes, self.has_agc()))
            .map_err(|error| document.error("links", error))?;
        if let Some(testbed) = &self.testbed {
            (testbed.validate(&self.air)).map_err(|error| document.error("testbed", error))?;
        }
        if let Some(index) = (self.http.hosts.iter()).position(|host| !is_host_name(host)) {
            let remedy = "give a name alone, with no port, as in \"gateway.lan\"";
            return Err(document.error("http", format!("hosts[{index}] is no host name; {remedy}")));
        }
        (self.protocol.validate()).map_err(|error| document.error("protocol", error))?;
        self.validate_radio()?;
        Receiver::validate(&self.air, None, &self.detector).map_err(|error| match error {
            SetupError::FalseAlarmRate(_) | SetupError::SearchEffort(_) => {
                document.error("detector", error)
            }
            _ => document.error("air", error),
        })
    }
}
