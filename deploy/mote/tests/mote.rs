//! The bytes against the gateway's own, and the slots against their distribution.

use std::collections::BTreeSet;
use std::f32::consts::FRAC_PI_2;
use std::num::NonZeroU16;
use std::time::Duration;

use rollcall_dsp::{
    Beacon, CodeFamily, Complex32, Detection, DetectorSettings, Input, Modulation, Profile,
    Receiver,
};
use rollcall_mote::{Code, Error, Keyed, Slots, beacon};
use rollcall_protocol::network::{Key, Network};
use rollcall_protocol::{Address, Air, Burst, Discovery, Settings};

#[test]
fn every_beacon_is_the_one_that_the_gateway_listens_for_and_no_other_exists() {
    let mut compared = 0;
    for degree in (0..=12).chain([16, 255]) {
        for (code, family) in [
            (Code::Gold { degree }, CodeFamily::Gold),
            (Code::Kasami { degree }, CodeFamily::Kasami),
        ] {
            let mut profile = Profile::default();
            (profile.modulation, profile.code) = (Modulation::Gfsk, family);
            (profile.degree, profile.nodes, profile.slot_chips) = (degree.into(), 1, 10_000);
            let largest = profile.largest_id();
            for node in (0..=33).chain([largest, largest + 1, u32::MAX]) {
                let repeats = 1 + (node % 4) as u16;
                profile.repeats = repeats.into();
                let expected = Beacon::new(&profile, node).ok().map(|beacon| {
                    let mut bits = beacon.air_bits().unwrap();
                    bits.resize(bits.len().next_multiple_of(8), false);
                    bits
                });
                let mut buffer = [0xff; 1024];
                let bits = beacon(code, node, repeats, &mut buffer).ok().map(|bytes| {
                    let bit = |index: usize| bytes[index / 8] & (0x80 >> (index % 8)) != 0;
                    (0..8 * bytes.len()).map(bit).collect::<Vec<_>>()
                });
                assert_eq!(bits, expected, "{code:?}, node {node}");
                compared += usize::from(bits.is_some());
            }
        }
    }
    assert!(compared > 250);
}

#[test]
fn each_refusal_names_its_cause() {
    let gold =
        |degree, node, repeats| beacon(Code::Gold { degree }, node, repeats, &mut [0; 63]).err();
    assert_eq!(gold(8, 1, 1), Some(Error::Degree));
    assert_eq!(gold(7, 128, 1), Some(Error::Node));
    assert_eq!(gold(7, 1, 0), Some(Error::Repeats));
    assert_eq!(gold(7, 1, 257), Some(Error::Repeats));
    assert_eq!(gold(7, 1, 4), Some(Error::Buffer { needed_bytes: 64 }));
}

/// Which of the first 100 000 slots a mote sends in.
fn chosen(seed: u32, one_in: u16) -> BTreeSet<u32> {
    let mut slots = Slots::new(seed, NonZeroU16::new(one_in).unwrap());
    std::iter::successors(Some(0), |slot| Some(slot + slots.until_next()))
        .skip(1)
        .take_while(|&slot| slot <= 100_000)
        .collect()
}

#[test]
fn slots_come_at_their_rate_whatever_the_last_slot_or_the_next_id_did() {
    assert_eq!(chosen(0, 1).len(), 100_000);
    for seed in 0..4 {
        let ours = chosen(seed, 10);
        assert!(ours.len().abs_diff(10_000) < 400);
        let back_to_back = ours.iter().filter(|&slot| ours.contains(&(slot + 1)));
        assert!(back_to_back.count().abs_diff(1000) < 130);
        let collisions = ours.intersection(&chosen(seed + 1, 10)).count();
        assert!(collisions.abs_diff(1000) < 130);
    }
}

/// The bursts of a keyed mote as a gateway hears them, one in every slot.
fn heard(mote: &mut Keyed, profile: &Profile, count: usize) -> Vec<Detection> {
    let (per_chip, mut rng) = (2, 1u32);
    let mut samples = Vec::new();
    for slot in 1..=count {
        let (mut buffer, mut phase) = ([0; 286], 0.0);
        let bytes = mote
            .next_burst(Code::Gold { degree: 7 }, 5, 4, &mut buffer)
            .unwrap();
        samples.resize(
            slot * per_chip * profile.slot_chips as usize,
            Complex32::ZERO,
        );
        for index in 0..8 * bytes.len() * per_chip {
            let is_one = bytes[index / per_chip / 8] & (0x80 >> (index / per_chip % 8)) != 0;
            phase += if is_one { 1.0 } else { -1.0 } * FRAC_PI_2 / per_chip as f32;
            samples.push(Complex32::cis(phase));
        }
    }
    samples.resize(samples.len() + 10_000, Complex32::ZERO);
    let mut noise = || {
        rng = rng.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        rng as f32 / u32::MAX as f32 - 0.5
    };
    samples
        .iter_mut()
        .for_each(|sample| *sample += 2.0 * Complex32::new(noise(), noise()));
    let mut receiver =
        Receiver::new(profile, &Input::new(1e6), &DetectorSettings::default()).unwrap();
    let mut reports = receiver.push(&samples);
    reports.extend(receiver.finish());
    reports
        .into_iter()
        .flat_map(|report| report.detections)
        .collect()
}

#[test]
fn a_gateway_verifies_a_keyed_mote_once_in_each_epoch() {
    let mut profile = Profile::default();
    (profile.modulation, profile.acknowledge, profile.addresses) = (Modulation::Gfsk, true, true);
    let air = Air::new(Duration::from_millis(5), Duration::from_micros(254), 32);
    let mut gateway = Discovery::new(
        &Settings::default(),
        air.with_acknowledgements(true).with_addresses(true),
        Some(1),
    )
    .unwrap();
    let (address, keys) = (Address(1), vec![Key::new(&[7; 32])]);
    gateway.set_network(Some(Network {
        address,
        keys,
        admits_any: false,
        picks_code: false,
        salt: 0,
    }));
    gateway.forgo_slot();
    let mut now = Duration::ZERO;
    for (key, epoch, is_verified) in [(8, 3, false), (7, 3, true), (7, 3, false), (7, 4, true)] {
        let bursts = heard(
            &mut Keyed::new(&[key; 32], 0x1a2b_3c4d, epoch),
            &profile,
            16,
        );
        let bursts = Vec::from_iter(bursts.iter().map(|found| {
            let mut burst = Burst::new(
                found.node,
                now + Duration::from_secs_f64(found.time_s),
                found.significance,
            );
            burst.payload = found.payload;
            burst
        }));
        gateway.handle_span(now..now + Duration::from_secs(1), &bursts);
        let rows = Vec::from_iter(
            gateway
                .neighbors()
                .map(|row| (row.address, row.is_verified)),
        );
        assert_eq!(
            rows,
            Vec::from_iter(is_verified.then_some((Some(Address(0x1a2b_3c4d)), true))),
            "{key} {epoch}"
        );
        gateway.handle_span(
            now + Duration::from_secs(1)..now + Duration::from_secs(300),
            &[],
        );
        now += Duration::from_secs(300);
    }
}

#[test]
fn an_epoch_ends_before_a_counter_could_come_again() {
    let (mut mote, code) = (Keyed::new(&[7; 32], 1, 0), Code::Gold { degree: 5 });
    let sent = std::iter::repeat_with(|| mote.next_burst(code, 1, 2, &mut [0; 86]).err());
    assert_eq!(
        sent.enumerate().find(|(_, error)| error.is_some()),
        Some((65_535, Some(Error::Epoch)))
    );
}
