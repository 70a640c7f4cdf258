//! The bytes against the gateway's own, and the slots against their distribution.

use std::collections::BTreeSet;
use std::num::NonZeroU16;

use rollcall_dsp::{Beacon, CodeFamily, Modulation, Profile};
use rollcall_mote::{Code, Error, Slots, beacon};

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
