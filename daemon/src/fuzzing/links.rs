//! What any transmitter may put in a payload, and the logs that tell of discovery.

use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use num_complex::Complex32;
use rand::{Rng, SeedableRng};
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
    let air = air(&rollcall_node::Settings::listener(
        &profile,
        DetectorSettings::default().kind,
    ));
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

/// The samples that follow a beacon. The smallest profile and one receiver for all inputs keep it fast.
pub fn payload(bytes: &[u8]) {
    static RIG: LazyLock<Mutex<(Receiver, Vec<Complex32>, usize)>> = LazyLock::new(|| {
        let keys = "acknowledge = true\ndegree = 5\nnodes = 2\nrepeats = 2\nslot_chips = 512\nmax_cfo_hz = 0\ntiming = 'shared'";
        let profile: Profile = toml::from_str(keys).expect("a profile");
        let (mut plain, rate, mut rng) = (
            profile.clone(),
            profile.chip_rate,
            ChaCha8Rng::seed_from_u64(1),
        );
        plain.acknowledge = false;
        // With no noise, the search would go on into the round-off.
        let mut noise = || rng.random_range(-0.2..0.2);
        let mut slot =
            Vec::from_iter((0..profile.slot_chips).map(|_| Complex32::new(noise(), noise())));
        let beacon = Beacon::new(&plain, 2).expect("an id");
        beacon.add_to(&mut slot, rate, &Arrival::new(0.0, 0.0, Complex32::ONE));
        let receiver = Receiver::new(&profile, &Input::new(rate), &DetectorSettings::default());
        Mutex::new((
            receiver.expect("a receiver"),
            slot,
            plain.burst_chips() as usize,
        ))
    });
    let (receiver, slot, beacon_chips) = &mut *RIG.lock().expect("no earlier panic");
    let mut samples = slot.clone();
    for (sample, byte) in samples[*beacon_chips..]
        .iter_mut()
        .zip(bytes.iter().cycle())
    {
        sample.re += f32::from(byte.cast_signed()) / 64.0;
    }
    receiver.push(&samples);
    receiver.forget();
}

/// A log of events, as `curve` reads it.
pub fn log(bytes: &[u8]) {
    let rounds = curve::log::read(crate::cli::logs::Lines::new(bytes))
        .expect("memory is readable")
        .rounds;
    if let Some(trials) = curve::trials::Trials::of(rounds) {
        let share = trials.found_within(trials.last_discovery()).value;
        assert!((0.0..=1.0).contains(&share) && trials.neighbors() > 0);
    }
}
