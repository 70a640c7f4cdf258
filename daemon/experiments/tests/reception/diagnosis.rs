//! What the diagnosis says of simulated air, and when.

use rollcall_dsp::diagnosis::{ClipTaker, Diagnosis, Monitor};
use rollcall_dsp::{Complex32, Input, Modulation, Profile, Pulse, Receiver};
use rollcall_node::{Node, OwnBursts};
use rollcall_sim::{Gateway, Simulator};

use super::*;

const GFSK: &str = "modulation = 'gfsk'\nchip_rate = 250e3";
const READ_S: f64 = 0.02;

fn busy(air: &str, impairments: &str) -> Scene {
    scene(air, impairments).neighbors(spread(8, 20.0, 48.0))
}

/// Each verdict with its time, of a receiver with the `own` air. `alter` is given each read and its time.
fn verdicts(
    scene: &Scene,
    own: &str,
    seconds: f64,
    mut alter: impl FnMut(f64, &mut [Complex32]),
) -> Vec<(f64, Option<Diagnosis>)> {
    let (own, input): (Profile, _) = (toml::from_str(own).unwrap(), Input::new(scene.sample_rate));
    let mut simulator =
        Simulator::new(&scene.sim, &scene.profile, &Gateway::new(input.sample_rate)).unwrap();
    let mut receiver = Receiver::new(&own, &input, &scene.detector).unwrap();
    let mut node = Node::new(&rollcall_node::Settings::listener(
        &own,
        scene.detector.kind,
    ))
    .unwrap();
    let (mut taker, mut monitor) = (ClipTaker::new(&own), Monitor::new(&own, false));
    let mut samples = vec![Complex32::ZERO; (READ_S * input.sample_rate) as usize];
    let (mut clips, mut said) = (Vec::new(), vec![(0.0, None)]);
    for time_s in (0..(seconds / READ_S) as u32).map(|read| f64::from(read) * READ_S) {
        simulator.read(&mut samples);
        alter(time_s, &mut samples);
        taker.feed(input, time_s, &samples, |clip| clips.push(clip));
        for mut report in receiver.push(&samples) {
            node.handle_report(&[], &mut report, OwnBursts::Absent);
            monitor.add(&report, node.discovery().neighbors().len(), false);
            monitor.examine(&mut clips, report.span_s.end);
            let kind = |found: Option<&Diagnosis>| found.map(std::mem::discriminant);
            if kind(monitor.diagnosis()) != kind(said.last().unwrap().1.as_ref()) {
                said.push((report.span_s.end, monitor.diagnosis().cloned()));
            }
        }
    }
    said.split_off(1)
}

/// The one cause that was named, and still stands.
#[track_caller]
fn sole(verdicts: Vec<(f64, Option<Diagnosis>)>) -> Diagnosis {
    match &verdicts[..] {
        [(_, Some(found))] => found.clone(),
        _ => panic!("{verdicts:?}"),
    }
}

#[track_caller]
fn profile_found(air: &str, own: &str) -> Profile {
    match sole(verdicts(&busy(air, ""), own, 0.7, |_, _| ())) {
        Diagnosis::WrongProfile { profile, .. } => *profile,
        other => panic!("{other:?}"),
    }
}

fn clip(samples: &mut [Complex32], lowest: f32, highest: f32) {
    for x in samples {
        *x = Complex32::new(x.re.clamp(lowest, highest), x.im.clamp(lowest, highest));
    }
}

/// The RMS of the noise in each sample.
fn noise_level(scene: &Scene) -> f32 {
    10f32.powf(scene.sim.noise_dbfs as f32 / 20.0)
}

#[test]
fn healthy_air_gets_no_diagnosis() {
    let room =
        "leak_db = -25\nbackoff_db = 3\nramp_chips = 5\npull_hz = 500\ndelay_spread_chips = 1";
    for (air, impairments) in [
        ("", room),
        ("pulse = 'rect'", ""),
        ("acknowledge = true", room),
        (GFSK, "index_error = 0.02"),
    ] {
        let scene = busy(air, impairments).strangers([45.0]);
        assert_eq!(verdicts(&scene, air, 1.3, |_, _| ()), [], "{air}");
    }
}

#[test]
fn settings_that_hear_the_nodes_badly_are_told_their_right_values() {
    assert_eq!(profile_found("", "repeats = 2").repeats, 4);
    assert_eq!(profile_found("repeats = 6", "").repeats, 6);
    assert_eq!(profile_found("repeats = 3", "").repeats, 3);
    assert_eq!(profile_found("pulse = 'rect'", "").pulse, Pulse::Rect);
    assert_eq!(profile_found("", "pulse = 'rect'").pulse, Pulse::Rrc);
    assert!(profile_found("acknowledge = true", "").acknowledge);
}

#[test]
fn gfsk_with_another_index_or_with_i_and_q_swapped_is_named() {
    for index in [0.32, 0.7] {
        let found = profile_found(&format!("{GFSK}\nmodulation_index = {index}"), GFSK);
        assert!(
            found.modulation == Modulation::Gfsk && (found.modulation_index - index).abs() < 0.021,
            "{found:?}"
        );
    }
    let swap = |_, samples: &mut [Complex32]| {
        samples
            .iter_mut()
            .for_each(|x| *x = Complex32::new(x.im, x.re))
    };
    let found = sole(verdicts(&busy(GFSK, ""), GFSK, 0.5, swap));
    assert!(matches!(found, Diagnosis::SwappedIq { .. }), "{found:?}");
}

#[test]
fn a_wrong_rate_is_measured() {
    for (chip_rate, expected) in [(505e3, 1.01), (250e3, 0.5)] {
        let mut scene = busy(&format!("chip_rate = {chip_rate}"), "");
        scene.sample_rate = 1e6;
        let found = sole(verdicts(&scene, "", 0.3, |_, _| ()));
        assert!(
            matches!(found, Diagnosis::WrongRate { ratio, .. } if (ratio - expected).abs() < 1e-3),
            "{found:?}"
        );
    }
}

#[test]
fn mistuning_stands_through_the_silences_of_a_settled_network() {
    let mut scene = scene("", "").neighbors([26.0, 34.0, 42.0]);
    scene.sim.protocol.p_transmit = Tuning::Fixed(0.002);
    let mut oscillator =
        (0..).map(|n: u64| Complex32::cis(std::f32::consts::TAU * (n % 16) as f32 / 16.0));
    let shift = |_, samples: &mut [Complex32]| {
        samples
            .iter_mut()
            .for_each(|x| *x *= oscillator.next().unwrap())
    };
    let mut said = verdicts(&scene, "", 14.0, shift);
    said.retain(|(time_s, found)| {
        *time_s > 4.5 || *found != Some(Diagnosis::NoSignal) && found.is_some()
    });
    let found = sole(said);
    assert!(
        matches!(found, Diagnosis::OffFrequency { offset_hz, .. } if (offset_hz - 62_500.0).abs() < 20e3),
        "{found:?}"
    );
}

#[test]
fn clipping_is_named_whenever_it_starts_and_on_any_rail() {
    let scene = busy("", "");
    let rail = 5.0 * noise_level(&scene);
    for lowest in [-rail, -1e3] {
        let said = verdicts(&scene, "", 1.2, |time_s, samples| match time_s < 0.4 {
            true => samples.iter_mut().for_each(|x| *x *= 0.05),
            false => clip(samples, lowest, rail),
        });
        assert!(said[0].0 > 0.4 && matches!(sole(said), Diagnosis::Clipping { .. }));
    }
}

#[test]
fn clipping_stands_while_the_band_is_quiet_and_goes_once_the_gain_is_down() {
    let mut scene = busy("", "");
    let rail = 5.0 * noise_level(&scene);
    let lowered = verdicts(&scene, "", 1.5, |time_s, samples| {
        samples
            .iter_mut()
            .for_each(|x| *x *= if time_s < 0.5 { 1.0 } else { 0.05 });
        clip(samples, -rail, rail);
    });
    assert!(
        matches!(
            lowered[..],
            [(_, Some(Diagnosis::Clipping { .. })), (_, None)]
        ),
        "{lowered:?}"
    );

    // Only the faintest node stays.
    scene.sim.nodes[1..]
        .iter_mut()
        .for_each(|node| node.leave_s = Some(0.5));
    let quiet = verdicts(&scene, "", 5.0, |_, samples| clip(samples, -rail, rail));
    assert!(matches!(sole(quiet), Diagnosis::Clipping { .. }));
}

#[test]
fn a_floor_that_rises_is_named_and_a_gain_that_rises_is_not() {
    let scene = scene("", "").neighbors([35.0, 45.0]);
    let mut jammer = Scene::new(Profile::default(), 2).sim;
    jammer.noise_dbfs += 20.0;
    let mut jammer = Simulator::new(&jammer, &scene.profile, &Gateway::new(1e6)).unwrap();
    let said = verdicts(&scene, "", 4.6, |time_s, samples| {
        let mut noise = samples.to_vec();
        jammer.read(&mut noise);
        let level = f32::from((0.5..4.0).contains(&time_s));
        samples
            .iter_mut()
            .zip(noise)
            .for_each(|(x, noise)| *x += level * noise);
    });
    let is_named = matches!(said[..], [(_, Some(Diagnosis::RisenFloor { rise_db, .. })), (_, None)] if (rise_db - 20.0).abs() < 1.0);
    assert!(is_named, "{said:?}");

    let raise = |time_s, samples: &mut [Complex32]| {
        samples
            .iter_mut()
            .for_each(|x| *x *= if time_s < 0.5 { 0.1 } else { 1.0 })
    };
    assert_eq!(verdicts(&scene, "", 4.0, raise), []);
}

#[test]
fn a_narrow_filter_is_named_with_or_without_neighbors() {
    for scene in [
        busy("", "filter_hz = 200e3"),
        scene("", "filter_hz = 200e3"),
    ] {
        let found = sole(verdicts(&scene, "", 1.2, |_, _| ()));
        assert!(
            matches!(found, Diagnosis::NarrowFilter { passband_hz, .. } if (passband_hz - 220e3).abs() < 40e3),
            "{found:?}"
        );
    }
}

#[test]
fn no_signal_goes_with_the_first_neighbor() {
    let mut scene = scene("", "").neighbors([50.0]);
    scene.sim.nodes[0].join_s = 5.0;
    let said = verdicts(&scene, "", 5.3, |_, _| ());
    assert!(
        matches!(
            said[..],
            [(_, Some(Diagnosis::NoSignal)), (5.0..5.15, None)]
        ),
        "{said:?}"
    );
}

#[test]
fn chirps_are_never_taken_for_another_profile() {
    let chirps = "interferers = [{ kind = 'chirp', level_db = [20, 40], offset_hz = [-3e5, 3e5], \
                  packet_s = [0.02, 0.05], duty_cycle = 0.15 }]";
    for (seed, mut scene) in (1..).zip([busy("", ""), busy("", ""), scene("", ""), scene("", "")]) {
        let settings: rollcall_sim::Settings = toml::from_str(chirps).unwrap();
        (scene.sim.interferers, scene.sim.seed) = (settings.interferers, seed);
        let said = verdicts(&scene, "", 0.7, |_, _| ());
        let blames_settings =
            |(_, found): &(f64, _)| !matches!(found, None | Some(Diagnosis::Interference { .. }));
        assert!(!said.iter().any(blames_settings), "{said:?}");
    }
}
