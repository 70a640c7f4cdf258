//! What any transmitter may put in a payload, and the logs that tell of discovery.

use std::time::Duration;

use num_complex::Complex32;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rollcall_dsp::{Arrival, Beacon, DetectorSettings, Input, Profile, Receiver};
use rollcall_node::air;
use rollcall_protocol::{Action, Burst, Discovery, Link, Settings};

use crate::cli::curve;

fn profile() -> Profile {
    let keys = "acknowledge = true\ndegree = 5\nnodes = 16\nslot_chips = 512\nmax_cfo_hz = 0";
    toml::from_str(keys).expect("a profile")
}

/// Every 8 bytes are a burst: its sender, the slots before it, and a word. No link may be two-way
/// unless two of its words had our bit.
pub fn links(bytes: &[u8]) {
    let profile = profile();
    let air = air(&profile, DetectorSettings::default().kind);
    let mut node = Discovery::new(&Settings::default(), air, Some(1)).expect("the defaults");
    let (slot, mut start) = (Duration::from_secs_f64(profile.slot_s()), Duration::ZERO);
    let (mut rng, mut acknowledged) = (ChaCha8Rng::seed_from_u64(1), [0; 4]);
    for &[sender, wait, a, b, c, d, e, f] in bytes.as_chunks().0 {
        let (sender, word) = (sender % 4, u64::from_le_bytes([a, b, c, d, e, f, 0, 0]));
        acknowledged[usize::from(sender)] += u32::from(word >> 28 == 0 && word >> 20 & 1 == 1);
        if node.decide_slot(start, &mut rng) == Action::Send {
            node.next_payload(start);
        }
        let end = start + slot * u32::from(wait).pow(2);
        let mut burst = Burst::new(sender.into(), end, 500.0);
        burst.payload = Some(word);
        node.handle_span(start..end + slot, &[burst]);
        start = end + slot;
        while node.poll_event().is_some() {}
        for row in node.neighbors() {
            assert!(row.link != Link::TwoWay || acknowledged[row.node as usize] >= 2);
            assert!(
                row.delivery_ratio
                    .is_none_or(|ratio| (0.0..=1.0).contains(&ratio))
            );
        }
    }
}

/// The samples that follow a beacon.
pub fn payload(bytes: &[u8]) {
    let (profile, settings) = (&profile(), &DetectorSettings::default());
    let mut samples = vec![Complex32::ZERO; 2 * profile.slot_chips as usize];
    let (mut plain, rate) = (profile.clone(), 2.0 * profile.chip_rate);
    plain.acknowledge = false;
    let beacon = Beacon::new(&plain, 2).expect("an id");
    beacon.add_to(&mut samples, rate, &Arrival::new(0.0, 0.0, Complex32::ONE));
    let payload = samples.iter_mut().skip(2 * plain.burst_chips() as usize);
    for (sample, &byte) in payload.zip(bytes.iter().flat_map(|byte| [byte; 2]).cycle()) {
        sample.re += f32::from(byte.cast_signed()) / 64.0;
    }
    let mut receiver = Receiver::new(profile, &Input::new(rate), settings).expect("a receiver");
    receiver.push(&samples);
    receiver.finish();
}

/// A log of events, as `curve` reads it.
pub fn log(bytes: &[u8]) {
    let rounds = curve::log::read(bytes).expect("memory is readable").rounds;
    if let Some(trials) = curve::trials::Trials::of(rounds) {
        let share = trials.found_within(trials.last_discovery()).value;
        assert!((0.0..=1.0).contains(&share) && trials.neighbors() > 0);
    }
}
