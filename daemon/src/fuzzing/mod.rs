//! What the targets in `tests/fuzz` call. Each parses any bytes and then uses the result as the daemon
//! would, since a value that is let through does its harm later. None opens a socket.

mod answers;
mod links;
mod recordings;

use std::path::Path;

use rollcall_dsp::{Profile, Signatures};
use rollcall_files::npy::Header;
use rollcall_files::text;
use rollcall_radio::ipc::message::{Command, RadioEvent};
use rollcall_radio::ipc::{driver_log, frame};
use rollcall_radio::validate_args;
use rollcall_recordings::sigmf::annotate::splice::{Entry, splice};
use rollcall_recordings::sigmf::key::GENERATOR;
use serde_json::Value;

use crate::cli::client::{Endpoint, Url};
use crate::cli::remote::discover::parse_time;
use crate::config::Config;
use crate::config::http::is_ours;
use crate::config::mqtt::Broker;
use crate::services::control::parse_request;
use crate::services::state::clock::Timestamp;
use crate::services::state::format::{AirKeys, SavedTable};
use crate::status::identity::Identity;
use crate::status::row::NeighborRow;
use crate::task::Host;
pub use answers::answer;
pub use links::{links, log, payload};
pub use recordings::{
    array, columns, file_name, gnuradio, portapack, samples, sdriq, sigmf_archive, sigmf_metadata,
    wav,
};
use rollcall_files::units;

/// A config file, in any encoding.
pub fn config(bytes: &[u8]) {
    if let Ok(config) = Config::parse(Path::new("fuzzed.toml"), bytes) {
        Host::new(&config).expect("a valid config gives a node");
        let _ = (config.source(), Identity::of(&config));
    }
}

/// A file of signatures. What is stored of them must be read back as the same.
pub fn signatures(bytes: &[u8]) {
    if let Ok(read) = rollcall_files::signatures::parse(bytes) {
        assert_eq!(Signatures::try_from(String::from(read.clone())), Ok(read));
    }
}

/// A numpy array of any shape.
pub fn npy(mut bytes: &[u8]) {
    if let Ok(header) = Header::read(&mut bytes)
        && let Ok(values) = header.values(bytes, usize::MAX)
    {
        assert_eq!(values.len() as u64, header.shape().iter().product::<u64>());
    }
}

/// Short texts: quantities with units, times, addresses, a request for a round, and a driver's arguments and log.
pub fn value(bytes: &[u8]) {
    let text = String::from_utf8_lossy(bytes);
    let _ = (units::frequency(&text), units::sample_rate(&text));
    let _ = (units::duration(&text), validate_args(&text));
    let _ = (parse_time(&text), parse_request(&text));
    is_ours(bytes, &[]);
    let _ = rollcall_files::keys::parse(bytes);
    let _ = crate::cli::daemons::parse_list(bytes);
    let _ = crate::cli::locate::places::Places::parse(&String::from_utf8_lossy(bytes));
    driver_log::relay(bytes);
    if let Ok(broker) = Broker::try_from(text.to_string()) {
        assert_eq!(Broker::try_from(broker.to_string()), Ok(broker));
    }
    if let Ok(url) = text.parse::<Url>() {
        assert_eq!(Endpoint::Http(url.clone()).to_string().parse(), Ok(url));
    }
}

/// The state file. What was restored from one must be readable when it is saved again.
pub fn state(bytes: &[u8]) {
    let air = AirKeys::of(&Profile::default());
    let Ok(table) = SavedTable::parse(bytes, &air) else {
        return;
    };
    let unix_s = 1.8e9;
    let neighbors = table.neighbors(Timestamp {
        stream_s: 0.0,
        unix_s,
    });
    let mut node = Host::new(&Config::default()).expect("the defaults are valid");
    node.restore(&neighbors, table.memory(None).as_ref());
    let rows: Vec<_> = neighbors.iter().map(NeighborRow::from).collect();
    let saved = SavedTable::new(&air, &rows, unix_s, |stream_s| unix_s + stream_s);
    SavedTable::parse(&serde_json::to_vec(&saved).unwrap(), &air).unwrap();
}

/// Frames between the daemon and the radio's process, in either direction.
pub fn wire(bytes: &[u8]) {
    let _ = frame::read::<Command>(bytes);
    let mut rest = bytes;
    while let Ok(frame) = frame::read::<RadioEvent>(&mut rest) {
        let mut again = Vec::new();
        frame::write(&mut again, &frame.message, &frame.samples).unwrap();
        assert_eq!(
            frame::read::<RadioEvent>(&*again).unwrap().message,
            frame.message
        );
    }
}

/// What a ZeroMQ server sends, from its greeting on.
pub fn zmq(bytes: &[u8]) {
    if let Ok(mut subscriber) = rollcall_radio::Subscriber::start(bytes, std::io::sink(), 1e6) {
        let mut samples = Vec::new();
        while let Ok(runs) = subscriber.read(&mut samples) {
            assert!(!samples.iter().any(|sample| sample.is_infinite()));
            assert!(runs.is_sorted_by_key(|run| run.start));
            assert!(runs.iter().all(|run| run.start <= samples.len()));
        }
    }
}

/// Metadata to annotate. A second run must change nothing, and the first nothing but the list.
pub fn annotate(bytes: &[u8]) {
    let ours = [Entry {
        start: 5,
        json: format!(r#"{{"core:sample_start": 5, "{GENERATOR}": "us"}}"#),
    }];
    let Ok(text) = text::decode(bytes) else {
        return;
    };
    let Ok((once, _)) = splice(&text, "us", &ours) else {
        return;
    };
    assert_eq!(splice(&once, "us", &ours).unwrap(), (once.clone(), 1));
    if let Ok(mut before) = text.parse::<Value>() {
        let mut after: Value = once.parse().unwrap();
        let (old, new) = (before["annotations"].take(), after["annotations"].take());
        assert_eq!(before, after);
        let mut theirs =
            (old.as_array().into_iter().flatten()).filter(|old| old[GENERATOR] != "us");
        assert!(theirs.all(|old| new.as_array().unwrap().contains(old)));
    }
}
