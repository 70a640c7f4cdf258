//! End-to-end tests: each runs the real binary, as a user would.

mod api;
mod bad_input;
mod band;
mod bench;
mod closed_pipe;
mod dashboards;
mod descriptors;
mod detection;
mod diagnosis;
mod discovery;
mod eight_nodes;
mod experiment;
mod exports;
mod limits;
mod manual;
mod monitoring;
mod motes;
mod mqtt;
mod network;
mod overload;
mod plan;
#[cfg(feature = "soapy")]
mod probe;
mod recorder;
#[cfg(feature = "soapy")]
mod recorder_on_air;
mod recordings;
mod reload;
mod saved_by_others;
mod sigmf_forms;
mod signatures;
mod simulate;
#[cfg(feature = "soapy")]
mod soapy;
mod spelling;
mod state;
mod stopping;
mod streams;
mod support;
mod synth;
mod systemd;
mod units;
