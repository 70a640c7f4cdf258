//! The saved table as JSON. `docs/reference/files.md` describes it, and every version must stay readable for good.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, anyhow, ensure};
use rollcall_dsp::Profile;
use rollcall_protocol::network::Memory;
use rollcall_protocol::{Address, Neighbor};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::clock::Timestamp;
use crate::status::air;
use crate::status::row::NeighborRow;

/// Version 2 adds addresses. A table with none is still written as version 1, which an older release can read.
const VERSION: u64 = 2;
/// Further from 1970 than any clock reads.
const TIME_LIMIT_S: f64 = 1e12;
const COUNTER_LIMIT: u64 = 1 << 48;
/// These always describe a profile. A key that is added later does so only when it is not at its
/// default, so that an upgrade or a downgrade finds the same file.
const FIRST_AIR_KEYS: [&str; 11] = [
    "chip_rate",
    "code",
    "degree",
    "guard_chips",
    "max_cfo_hz",
    "nodes",
    "pulse",
    "repeats",
    "rolloff",
    "slot_chips",
    "timing",
];

/// The profile that a table belongs to.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct AirKeys(BTreeMap<String, Value>);

impl AirKeys {
    pub fn of(profile: &Profile) -> Self {
        Self::telling(&air::keys(profile), &json!(Profile::default()))
    }

    fn telling(profile: &Value, default: &Value) -> Self {
        let keys = profile.as_object().into_iter().flatten();
        let telling = keys.filter(|&(key, value)| {
            FIRST_AIR_KEYS.contains(&key.as_str()) || default[key] != *value
        });
        Self(
            telling
                .map(|(key, value)| (key.clone(), value.clone()))
                .collect(),
        )
    }

    /// FNV-1a of `key=value;` for each key. The standard hasher may change between releases.
    pub fn fingerprint(&self) -> u64 {
        let spell = |(key, value): (&String, &Value)| match value.as_f64() {
            Some(number) => format!("{key}={number};"),
            None => format!("{key}={value};"),
        };
        let text: String = self.0.iter().map(spell).collect();
        text.bytes().fold(0xcbf2_9ce4_8422_2325, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        })
    }
}

/// Why a file gives no table.
#[derive(Debug)]
pub enum Unusable {
    Damaged(anyhow::Error),
    /// It may be good, but is not ours to read or replace.
    Untouchable(anyhow::Error),
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedTable {
    version: u64,
    air: AirKeys,
    saved_unix_s: f64,
    /// Absent where it was not known.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub frequency_hz: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    network: Option<SavedNetwork>,
    neighbors: Vec<SavedNeighbor>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct SavedNetwork {
    /// The node that the counter and the code belong to. In a clone of a disk, that is another node.
    address: Address,
    counter: u64,
    code: Option<u32>,
    counters: BTreeMap<Address, u64>,
}

/// Apart from [`NeighborRow`], so that a change to the API cannot change the format.
#[derive(Debug, Serialize, Deserialize)]
struct SavedNeighbor {
    node: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    address: Option<Address>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    verified: bool,
    first_heard_unix_s: f64,
    last_heard_unix_s: f64,
    unheard_s: f64,
    bursts: u64,
    snr_db: f64,
    cfo_hz: f64,
    delay_chips: f64,
    confidence: f64,
}

impl SavedNetwork {
    /// The network state in a saved table of any profile.
    pub fn of_table(bytes: &[u8]) -> Option<Self> {
        #[derive(Deserialize)]
        struct Table {
            network: Option<SavedNetwork>,
        }
        let table: Table = serde_json::from_slice(bytes).ok()?;
        table.network.filter(Self::has_possible_counters)
    }

    fn has_possible_counters(&self) -> bool {
        (self.counters.values().chain([&self.counter])).all(|&counter| counter < COUNTER_LIMIT)
    }

    /// Raises the counters in the `memory` of the node with this `address` to at least those saved here.
    pub fn raise_counters(&self, memory: &mut Memory, address: Option<Address>) {
        if Some(self.address) == address {
            memory.counter = memory.counter.max(self.counter);
        }
        for (&sender, &counter) in &self.counters {
            let highest = memory.counters.entry(sender).or_default();
            *highest = counter.max(*highest);
        }
    }
}

impl SavedTable {
    /// `date` gives the Unix time of a stream time.
    pub fn new(
        air: &AirKeys,
        rows: &[NeighborRow],
        saved_unix_s: f64,
        date: impl Fn(f64) -> f64,
    ) -> Self {
        let save = |row: &NeighborRow| SavedNeighbor {
            node: row.node,
            address: row.sender.address,
            verified: row.sender.verified,
            first_heard_unix_s: date(row.first_heard_s).min(date(row.last_heard_s)),
            last_heard_unix_s: date(row.last_heard_s),
            unheard_s: row.unheard.as_secs_f64(),
            bursts: row.bursts,
            snr_db: row.snr_db,
            cfo_hz: row.cfo_hz,
            delay_chips: row.delay_chips,
            confidence: row.confidence,
        };
        Self {
            version: 1,
            network: None,
            air: air.clone(),
            saved_unix_s,
            frequency_hz: None,
            neighbors: rows.iter().map(save).collect(),
        }
    }

    pub fn with_memory(self, address: Address, memory: &Memory) -> Self {
        let Memory {
            counter,
            code,
            counters,
        } = memory.clone();
        Self {
            version: VERSION,
            network: Some(SavedNetwork {
                address,
                counter,
                code,
                counters,
            }),
            ..self
        }
    }

    /// What the node with this `address` takes from it.
    pub fn memory(&self, address: Option<Address>) -> Option<Memory> {
        let saved = self.network.as_ref()?;
        let is_ours = Some(saved.address) == address;
        Some(Memory {
            counter: if is_ours { saved.counter } else { 0 },
            code: saved.code.filter(|_| is_ours),
            counters: saved.counters.clone(),
        })
    }

    /// Reads a table that was saved under `air`.
    pub fn parse(bytes: &[u8], air: &AirKeys) -> Result<Self, Unusable> {
        #[derive(Deserialize)]
        struct Header {
            version: u64,
        }
        let damaged = |error: serde_json::Error| Unusable::Damaged(error.into());
        let Header { version } = serde_json::from_slice(bytes).map_err(damaged)?;
        if version > VERSION {
            return Err(Unusable::Untouchable(anyhow!(
                "a newer rollcall wrote it, in version {version} of the format; upgrade, or move it away"
            )));
        }
        let table: Self = serde_json::from_slice(bytes).map_err(damaged)?;
        if table.air.fingerprint() != air.fingerprint() {
            return Err(Unusable::Untouchable(anyhow!(
                "it belongs to another [air] profile; move it away"
            )));
        }
        table.validate().map_err(Unusable::Damaged)?;
        Ok(table)
    }

    fn validate(&self) -> anyhow::Result<()> {
        ensure!(self.version > 0, "there is no version {}", self.version);
        ensure!(
            self.saved_unix_s.abs() < TIME_LIMIT_S,
            "its time is impossible"
        );
        let ids = self.air.0.get("nodes").and_then(Value::as_f64);
        let ids = 1.0..=ids.context("it has no codebook")?;
        let is_possible = |saved: &SavedNetwork| {
            saved.has_possible_counters()
                && saved.code.is_none_or(|code| ids.contains(&code.into()))
        };
        ensure!(
            self.network.as_ref().is_none_or(is_possible),
            "a counter or its code is impossible"
        );
        let mut seen = BTreeSet::new();
        for saved in &self.neighbors {
            let node = saved.node;
            ensure!(seen.insert(node), "node {node} is in it twice");
            ensure!(
                ids.contains(&node.into()) && saved.is_possible(),
                "the entry of node {node} is impossible"
            );
        }
        Ok(())
    }

    /// The neighbors, with their times in the present stream's.
    pub fn neighbors(&self, mut now: Timestamp) -> Vec<Neighbor> {
        // A clock that was set back says nothing of the downtime, but the ages at the save hold.
        now.unix_s = now.unix_s.max(self.saved_unix_s);
        self.neighbors
            .iter()
            .map(|saved| saved.neighbor(now))
            .collect()
    }
}

impl SavedNeighbor {
    fn is_possible(&self) -> bool {
        -TIME_LIMIT_S < self.first_heard_unix_s
            && (self.first_heard_unix_s..TIME_LIMIT_S).contains(&self.last_heard_unix_s)
            && (0.0..TIME_LIMIT_S).contains(&self.unheard_s)
            && (0.0..=1.0).contains(&self.confidence)
    }

    fn neighbor(&self, now: Timestamp) -> Neighbor {
        let mut neighbor = Neighbor::new(self.node);
        neighbor.restored = true;
        (neighbor.address, neighbor.is_verified) = (self.address, self.verified);
        neighbor.first_heard_s = now.stream_s_at(self.first_heard_unix_s);
        neighbor.last_heard_s = now.stream_s_at(self.last_heard_unix_s);
        neighbor.unheard = Duration::from_secs_f64(self.unheard_s);
        neighbor.bursts = self.bursts;
        neighbor.snr_db = self.snr_db;
        neighbor.cfo_hz = self.cfo_hz;
        neighbor.delay_chips = self.delay_chips;
        neighbor.confidence = self.confidence;
        neighbor
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::btree_map;
    use proptest::prelude::*;
    use proptest::sample::{Index, select};

    use super::*;

    const FIXTURE: &str = include_str!("../../../../tests/fixtures/state-v1.json");
    const SAVED_UNIX_S: f64 = 1_750_000_000.0;

    fn parse(text: &str) -> Result<SavedTable, Unusable> {
        SavedTable::parse(text.as_bytes(), &AirKeys::of(&Profile::default()))
    }

    fn after(downtime_s: f64, stream_s: f64) -> Timestamp {
        Timestamp {
            stream_s,
            unix_s: SAVED_UNIX_S + downtime_s,
        }
    }

    #[test]
    fn a_table_that_is_loaded_and_saved_again_is_the_same() {
        let (table, now) = (parse(FIXTURE).unwrap(), after(0.0, 7.0));
        let rows: Vec<_> = table.neighbors(now).iter().map(NeighborRow::from).collect();
        let again = SavedTable::new(&table.air, &rows, SAVED_UNIX_S, |s| SAVED_UNIX_S + s - 7.0);
        assert_eq!(json!(again), FIXTURE.parse::<Value>().unwrap());
    }

    #[test]
    fn version_1_has_no_addresses_and_version_2_keeps_a_clones_counters_but_not_its_code() {
        let old = parse(FIXTURE).unwrap();
        assert!(old.memory(None).is_none());
        assert!(
            old.neighbors(after(0.0, 0.0))
                .iter()
                .all(|row| row.address.is_none() && !row.is_verified)
        );

        let fixture = include_str!("../../../../tests/fixtures/state-v2.json");
        let air = AirKeys::of(&toml::from_str("acknowledge = true\naddresses = true").unwrap());
        let (table, us, them) = (
            SavedTable::parse(fixture.as_bytes(), &air).unwrap(),
            Address(0x1a2b_3c4d),
            Address(0xc0ff_ee07),
        );
        let (memory, clones) = (
            table.memory(Some(us)).unwrap(),
            table.memory(Some(them)).unwrap(),
        );
        assert_eq!(
            (memory.counter, memory.code, memory.counters[&them]),
            (114_688_000_000_300, Some(12), 114_687_764_070_999)
        );
        assert_eq!(
            (clones.counter, clones.code, &clones.counters),
            (0, None, &memory.counters)
        );
        let rows = Vec::from_iter(
            table
                .neighbors(after(0.0, 0.0))
                .iter()
                .map(NeighborRow::from),
        );
        let again = SavedTable::new(&air, &rows, SAVED_UNIX_S, |s| SAVED_UNIX_S + s)
            .with_memory(us, &memory);
        assert_eq!(json!(again), fixture.parse::<Value>().unwrap());
    }

    #[test]
    fn downtime_ages_a_neighbor_but_spends_no_ttl_whatever_the_clock_did() {
        let table = parse(FIXTURE).unwrap();
        for (now, first_s, last_s) in [
            (after(100.0, 0.0), -3700.0, -100.5),
            (after(100.0, 40.0), -3660.0, -60.5),
            (after(-SAVED_UNIX_S, 0.0), -3600.0, -0.5),
        ] {
            let neighbor = table.neighbors(now)[0];
            assert_eq!(
                (neighbor.first_heard_s, neighbor.last_heard_s),
                (first_s, last_s)
            );
            assert_eq!(neighbor.unheard, Duration::from_millis(250));
        }
    }

    #[test]
    fn every_truncation_and_impossible_value_is_damage() {
        let truncated = (0..FIXTURE.trim_end().len()).map(|end| FIXTURE[..end].to_owned());
        let edited = [
            ("\"version\": 1", "\"version\": 0"),
            ("\"node\": 7", "\"node\": 33"),
            ("\"node\": 7", "\"node\": 19"),
            ("1750000000.0", "1e300"),
            ("1749996400.0", "-1e300"),
            ("1749999999.5", "1e300"),
            ("0.25", "-1"),
            ("0.25", "1e300"),
            ("0.875", "2"),
        ];
        for text in truncated.chain(edited.map(|(from, to)| FIXTURE.replace(from, to))) {
            assert!(matches!(parse(&text), Err(Unusable::Damaged(_))), "{text}");
        }
    }

    #[test]
    fn each_key_changes_the_fingerprint_but_a_new_one_at_its_default_does_not() {
        let today = AirKeys::of(&Profile::default()).fingerprint();
        let mut default = json!(Profile::default());
        default["hops"] = json!(1);
        assert_eq!(AirKeys::telling(&default, &default).fingerprint(), today);
        for key in default.as_object().unwrap().keys() {
            let mut profile = default.clone();
            profile[key] = json!(99);
            assert_ne!(AirKeys::telling(&profile, &default).fingerprint(), today);
        }
    }

    #[test]
    fn a_table_of_custom_signatures_opens_under_their_content_alone() {
        let fixture = include_bytes!("../../../../tests/fixtures/state-v1-custom.json");
        let air = |signatures: &str, modulation: &str| {
            let air = json!({"code": "custom", "nodes": 2, "signatures": signatures, "modulation": modulation});
            AirKeys::of(&serde_json::from_value(air).unwrap())
        };
        let ours = air("0110\n1110", "gfsk");
        assert_eq!(ours.fingerprint(), 0xaa3a_eb6d_0487_04af);
        assert_eq!(air("1,-1,-1,1 # one\n-1,-1,-1,1", "gfsk"), ours);
        assert!(SavedTable::parse(fixture, &ours).is_ok());
        for other in [air("0110\n1101", "gfsk"), air("0110\n1110", "psk")] {
            let table = SavedTable::parse(fixture, &other);
            assert!(matches!(table, Err(Unusable::Untouchable(_))));
        }
    }

    prop_compose! {
        /// Its times are in eighths of a second, which survive any change of clock exactly.
        fn neighbor()(
            ages in [0..1_000_000_u32, 0..1_000_000, 0..1_000_000],
            levels in [-1e9..1e9, -1e9..1e9, -1e9..1e9],
            bursts: u64,
            confidence in 0.0..=1.0,
        ) -> Neighbor {
            let [span_s, age_s, unheard_s] = ages.map(|eighths| f64::from(eighths) / 8.0);
            let mut neighbor = Neighbor::new(0);
            (neighbor.first_heard_s, neighbor.last_heard_s) = (-age_s - span_s, -age_s);
            [neighbor.snr_db, neighbor.cfo_hz, neighbor.delay_chips] = levels;
            neighbor.unheard = Duration::from_secs_f64(unheard_s);
            (neighbor.bursts, neighbor.confidence, neighbor.restored) = (bursts, confidence, true);
            neighbor
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_table_comes_back_as_it_was_saved(table in btree_map(1..=32_u32, neighbor(), 0..8)) {
            let mut neighbors = Vec::new();
            for (node, mut neighbor) in table {
                neighbor.node = node;
                neighbors.push(neighbor);
            }
            let rows: Vec<_> = neighbors.iter().map(NeighborRow::from).collect();
            let air = AirKeys::of(&Profile::default());
            let saved = SavedTable::new(&air, &rows, SAVED_UNIX_S, |s| SAVED_UNIX_S + s);
            let loaded = parse(&serde_json::to_string_pretty(&saved)?).unwrap();
            prop_assert_eq!(loaded.neighbors(after(0.0, 0.0)), neighbors);
        }

        #[test]
        fn an_edited_file_is_refused_or_gives_possible_neighbors(
            line: Index,
            value in select(&["0", "-1", "7", "33", "1e11", "-1e11", "1e308", "null", "\"\""][..]),
        ) {
            let old = *line.get(&FIXTURE.lines().collect::<Vec<_>>());
            let (key, rest) = old.split_once(':').unwrap_or_default();
            let comma = if rest.ends_with(',') { "," } else { "" };
            let table = parse(&FIXTURE.replacen(old, &format!("{key}: {value}{comma}"), 1));
            for neighbor in table.iter().flat_map(|table| table.neighbors(after(0.0, 0.0))) {
                prop_assert!((1..=32).contains(&neighbor.node));
                prop_assert!((neighbor.first_heard_s..=0.0).contains(&neighbor.last_heard_s));
                prop_assert!((0.0..=1.0).contains(&neighbor.confidence));
            }
        }
    }
}
