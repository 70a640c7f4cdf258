//! Fixes from arrival times that follow from geometry alone.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use rollcall_locate::{Fix, Locator, Refusal, Sighting, Signal, Site};

const LIGHT_M_S: f64 = 299_792_458.0;
const UNIX_S: f64 = 1.8e9;
const SIGNAL: Signal = Signal {
    chip_rate: 5e5,
    repeats: 4,
    slot_s: 5e-3,
};
const GATEWAYS: [[f64; 3]; 5] = [
    [0.0, 0.0, 30.0],
    [900.0, 50.0, 5.0],
    [500.0, 1000.0, 5.0],
    [1100.0, 700.0, 10.0],
    [-100.0, 600.0, 2.0],
];

/// Node 1 is known, and node 5 moves.
fn place(node: u32, time_s: f64) -> [f64; 3] {
    let [x, y] = [
        [450.0, 400.0],
        [300.0, 200.0],
        [700.0, 350.0],
        [500.0, 700.0],
        [350.0 + 15.0 * time_s, 450.0],
    ][node as usize - 1];
    [x, y, 0.0]
}

fn distance_m(a: [f64; 3], b: [f64; 3]) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1]).hypot(a[2] - b[2])
}

#[derive(Clone, Copy)]
struct Scene {
    gateways: usize,
    seconds: f64,
    p_transmit: f64,
    /// The deviation of each link's bias, and the bias of one gateway's links to all but the known sender.
    echo_m: f64,
    detour_m: f64,
    /// The share of detections that are chips off.
    wild: f64,
    /// After 3.3 s one gateway miscounts a gap, and another restarts.
    is_broken: bool,
    skew_s: f64,
    /// An id that a gateway has heard from two senders.
    conflict: Option<u32>,
}

const PLAIN: Scene = Scene {
    gateways: 5,
    seconds: 6.0,
    p_transmit: 0.2,
    echo_m: 0.0,
    detour_m: 0.0,
    wild: 0.0,
    is_broken: false,
    skew_s: 0.05,
    conflict: None,
};

fn site(gateways: &[[f64; 3]]) -> Site {
    Site {
        gateways: gateways.into(),
        known_senders: [(1, place(1, 0.0))].into(),
        height_m: 0.0,
    }
}

fn run(scene: Scene, seed: u64, every_s: f64) -> (Vec<Fix>, Option<Refusal>) {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut locator = Locator::new(site(&GATEWAYS[..scene.gateways]), SIGNAL, every_s).unwrap();
    scene
        .conflict
        .inspect(|&node| locator.handle_conflict(node, UNIX_S + 60.0));
    let draw = |rng: &mut ChaCha8Rng| [(); 5].map(|()| rng.random_range(-1.0..1.0));
    let [drift, mut start, skew, phase] = [(); 4].map(|()| draw(&mut rng));
    let echoes =
        [(); 5].map(|()| [(); 5].map(|()| scene.echo_m * rng.sample::<f64, _>(StandardNormal)));
    let mut origin_s = start.map(|start| UNIX_S - start);
    for slot in 0..(scene.seconds / SIGNAL.slot_s) as u32 {
        if scene.is_broken && slot == 660 {
            locator.handle_gap(0);
            start[0] += 3e-6;
            (start[1], origin_s[1]) = (-3.0, UNIX_S + 3.0);
        }
        for node in 1..=5 {
            if !rng.random_bool(scene.p_transmit) {
                continue;
            }
            let sent_s = (f64::from(slot) + phase[node as usize - 1].abs()) * SIGNAL.slot_s;
            for gateway in 0..scene.gateways {
                let mut range_m = distance_m(place(node, sent_s), GATEWAYS[gateway])
                    + echoes[gateway][node as usize - 1];
                range_m += 4.0 * rng.sample::<f64, _>(StandardNormal)
                    + if gateway == 2 && node > 1 {
                        scene.detour_m
                    } else {
                        0.0
                    };
                range_m += if rng.random_bool(scene.wild) {
                    rng.random_range(-2e4..2e4)
                } else {
                    0.0
                };
                let true_s = sent_s + range_m / LIGHT_M_S;
                let time_s = start[gateway]
                    + true_s * (1.0 + 40e-6 * drift[gateway])
                    + 1e-8 * (1.5 * true_s + 3.0 * phase[gateway]).sin();
                let unix_time_s = origin_s[gateway] + time_s + scene.skew_s * skew[gateway];
                if rng.random_bool(0.9) {
                    locator.handle_sighting(
                        gateway,
                        Sighting {
                            node,
                            time_s,
                            unix_time_s,
                            snr_db: 30.0,
                        },
                    );
                }
            }
        }
    }
    locator.finish();
    (
        std::iter::from_fn(|| locator.poll_fix()).collect(),
        locator.shortfall(),
    )
}

fn error_m(fix: &Fix) -> f64 {
    distance_m(
        [fix.x_m, fix.y_m, 0.0],
        place(fix.node, fix.unix_time_s - UNIX_S),
    )
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// The median error and radius over some seeds. Each sender must have a fix in most seconds, and lie within most.
#[track_caller]
fn figures(scene: Scene, seeds: u64) -> (f64, f64) {
    let fixes = Vec::from_iter((0..seeds).flat_map(|seed| run(scene, seed, 1.0).0));
    assert!(
        fixes.len() as f64 >= 0.8 * 4.0 * scene.seconds * seeds as f64,
        "{} fixes",
        fixes.len()
    );
    let within = fixes
        .iter()
        .filter(|fix| error_m(fix) <= fix.radius_m)
        .count() as f64
        / fixes.len() as f64;
    assert!(within >= 0.92, "{within} are within their radius");
    (
        median(fixes.iter().map(error_m)),
        median(fixes.iter().map(|fix| fix.radius_m)),
    )
}

#[test]
fn senders_are_placed_through_outliers_gaps_restarts_and_a_bad_gateway() {
    for (case, scene) in [
        PLAIN,
        Scene { wild: 0.1, ..PLAIN },
        Scene {
            is_broken: true,
            ..PLAIN
        },
        Scene {
            detour_m: 300.0,
            ..PLAIN
        },
    ]
    .into_iter()
    .enumerate()
    {
        let (error_m, radius_m) = figures(scene, 5);
        assert!(
            error_m < 1.5 && radius_m < 6.0,
            "case {case}: {error_m} m, within {radius_m} m"
        );
    }
    let (fixes, _) = run(
        Scene {
            detour_m: 300.0,
            ..PLAIN
        },
        1,
        1.0,
    );
    assert!(fixes.iter().filter(|fix| fix.left_out == Some(2)).count() >= 22);
}

#[test]
fn the_radius_grows_with_echoes_and_with_nothing_to_check_them_by() {
    let (error_m, radius_m) = figures(
        Scene {
            echo_m: 15.0,
            seconds: 2.0,
            ..PLAIN
        },
        60,
    );
    assert!(
        error_m > 10.0 && radius_m < 4.0 * error_m,
        "{error_m} m, within {radius_m} m"
    );
    let (_, radius_m) = figures(
        Scene {
            gateways: 3,
            echo_m: 15.0,
            seconds: 2.0,
            ..PLAIN
        },
        30,
    );
    assert!(radius_m > 50.0, "{radius_m} m");
}

#[test]
fn keep_alives_alone_are_enough() {
    let (error_m, _) = figures(
        Scene {
            p_transmit: 0.015,
            seconds: 15.0,
            ..PLAIN
        },
        4,
    );
    assert!(error_m < 5.0, "{error_m} m");
}

#[test]
fn an_id_with_two_senders_gets_no_fix_and_times_no_clock() {
    let with = |node| {
        run(
            Scene {
                conflict: Some(node),
                ..PLAIN
            },
            1,
            1.0,
        )
    };
    assert!(with(2).0.len() >= 18 && with(2).0.iter().all(|fix| fix.node != 2));
    assert_eq!(with(1), (vec![], Some(Refusal::KnownSenderUnheard)));
}

#[test]
fn fixes_come_as_often_as_asked() {
    for (every_s, count) in [(0.25, 46..=50), (4.0, 3..=5)] {
        let (mut fixes, _) = run(
            Scene {
                seconds: 12.0,
                ..PLAIN
            },
            1,
            every_s,
        );
        fixes.retain(|fix| fix.node == 5);
        assert!(count.contains(&fixes.len()), "{} fixes", fixes.len());
        assert!(median(fixes.iter().map(error_m)) < 3.0);
    }
}

#[test]
fn what_cannot_be_known_gets_its_cause_and_no_fix() {
    let refusal = |site| Locator::new(site, SIGNAL, 1.0).err();
    assert_eq!(
        refusal(site(&GATEWAYS[..2])),
        Some(Refusal::TooFewPlaced(2))
    );
    assert_eq!(
        refusal(site(&[
            [0.0; 3],
            [500.0, 502.0, 9.0],
            [1000.0, 1000.0, 0.0]
        ])),
        Some(Refusal::InLine)
    );
    assert_eq!(
        refusal(Site {
            known_senders: [].into(),
            ..site(&GATEWAYS)
        }),
        Some(Refusal::NoKnownSender)
    );
    for scene in [
        Scene {
            p_transmit: 1.0,
            seconds: 2.0,
            ..PLAIN
        },
        Scene {
            skew_s: 30.0,
            ..PLAIN
        },
    ] {
        assert_eq!(run(scene, 1, 1.0), (vec![], Some(Refusal::Unmatched)));
    }
}
