//! A config file's tables, with dicts in place of any of its keys.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::PathBuf;

use anyhow::{Context, ensure};
use numpy::{PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use rollcall_dsp::{CodeFamily, Complex32, DetectorSettings, Profile, Signatures};
use rollcall_experiments::simulation::TestbedTable;
use rollcall_files::settings::{Document, Override};
use rollcall_node::LinksTable;
use rollcall_node::network::NetworkTable;
use rollcall_protocol::network::Key;
use rollcall_protocol::{Address, Tuning};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

pub fn refused(cause: impl Display) -> PyErr {
    PyValueError::new_err(format!("{cause:#}"))
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Tables {
    pub air: Profile,
    pub node: Node,
    pub network: NetworkTable,
    pub radio: Radio,
    pub detector: DetectorSettings,
    pub protocol: rollcall_protocol::Settings,
    pub links: LinksTable,
    pub sim: rollcall_sim::Settings,
    pub testbed: TestbedTable,
    // Only a daemon has a use for the rest.
    control: IgnoredAny,
    hook: IgnoredAny,
    http: IgnoredAny,
    mqtt: IgnoredAny,
    pipeline: IgnoredAny,
    record: IgnoredAny,
}

/// The other keys of `[radio]` and of `[node]` are a daemon's.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Radio {
    pub sample_rate: Option<f64>,
    pub ppm: f64,
    max_duty_cycle: Option<f64>,
}

#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Node {
    id: Option<Tuning<u32>>,
    pub seed: Option<u64>,
}

#[pyclass(module = "rollcall._native", frozen)]
pub struct Settings {
    pub tables: Tables,
    /// If not, a recording's own profile holds.
    pub gives_air: bool,
    keys: Vec<Key>,
}

#[pymethods]
impl Settings {
    /// `values` is a dict whose keys are as in `--set`.
    #[new]
    fn new(
        config: Option<PathBuf>,
        values: &Bound<PyAny>,
        signatures: Option<PyReadonlyArray2<Complex32>>,
    ) -> PyResult<Self> {
        let read = |rows: PyReadonlyArray2<Complex32>| {
            let rows = rows.as_slice()?.chunks(rows.shape()[1].max(1));
            anyhow::Ok(Signatures::from_rows(rows)?)
        };
        let signatures = signatures.map(read).transpose().context("signatures");
        let values = pythonize::depythonize(values).map_err(refused)?;
        (signatures.and_then(|signatures| Self::load(config, &values, signatures))).map_err(refused)
    }
}

impl Settings {
    fn load(
        config: Option<PathBuf>,
        values: &BTreeMap<String, Value>,
        signatures: Option<Signatures>,
    ) -> anyhow::Result<Self> {
        let overrides = values
            .iter()
            .map(|(key, value)| Override::of(key, value).context(key.clone()));
        let document =
            Document::load(config.as_deref())?.with(&overrides.collect::<Result<Vec<_>, _>>()?)?;
        let (mut tables, path) = document.deserialize_but_path::<Tables>("air", "signatures")?;
        let gives_air = signatures.is_some() || document.sets_any_of("air");
        if let Some(signatures) = signatures {
            document.give_signatures(signatures, &mut tables.air);
            if !document.sets("air", "code") {
                tables.air.code = CodeFamily::Custom;
            }
        } else if let Some(path) = path {
            document.load_signatures(&path, &mut tables.air)?;
        }
        let keys = tables
            .network
            .key_file
            .as_deref()
            .map(|path| document.load_keys(path));
        let keys = keys
            .transpose()?
            .unwrap_or_default()
            .0
            .iter()
            .map(Key::new)
            .collect();
        let picks_code = tables.node.id == Some(Tuning::Auto);
        tables.network.complete(&mut tables.air, picks_code);
        (tables.air.validate()).map_err(|error| document.error("air", error))?;
        (tables.network.validate()).map_err(|error| document.error("network", error))?;
        (tables.protocol.validate()).map_err(|error| document.error("protocol", error))?;
        ensure!(
            (tables.radio.max_duty_cycle).is_none_or(|share| share > 0.0 && share <= 1.0),
            document.error(
                "radio",
                "max_duty_cycle is impossible: use more than 0, up to 1"
            )
        );
        Ok(Self {
            tables,
            gives_air,
            keys,
        })
    }

    /// A node on `air` that only listens.
    pub fn listener(&self, mut air: Profile) -> rollcall_node::Settings {
        let Tables { node, network, .. } = &self.tables;
        let picks_code = node.id == Some(Tuning::Auto);
        network.complete(&mut air, picks_code);
        rollcall_node::Settings {
            protocol: self.tables.protocol.clone(),
            links: self.tables.links.clone(),
            network: (air.addresses)
                .then(|| network.member(&self.keys, (Address(0), 0), picks_code)),
            names: network.names.clone(),
            max_duty_cycle: self.tables.radio.max_duty_cycle.unwrap_or(1.0),
            ..rollcall_node::Settings::listener(&air, self.tables.detector.kind)
        }
    }
}
