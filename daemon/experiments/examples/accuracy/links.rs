//! How well payloads are read, and how soon and how surely links are confirmed.

use std::collections::BTreeMap;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rollcall_dsp::Profile;
use rollcall_experiments::harness::Share;
use rollcall_experiments::links::{Network, Pair};
use rollcall_experiments::reception::{Outcome, Scene, spread};
use rollcall_protocol::Link;

use crate::misses::{crossing_db, first_bursts};
use crate::{FLAWED, Result, impaired, profile, run_seeds, verdict};

const PROFILES: [&str; 3] = [
    "",
    "modulation = 'gfsk'",
    "code = 'kasami', degree = 6, nodes = 7",
];
const MAX_PENALTY_DB: f64 = 2.0;
const CONFIRMED_WITHIN_S: f64 = 3.0;
/// Each direction of each link has a level drawn from these.
const LEVELS_DB: std::ops::Range<f64> = 18.0..45.0;

fn acknowledging(mut scene: Scene) -> Scene {
    scene.profile.acknowledge = true;
    scene
}

/// The share of the bursts of `nodes` whose payload was not read, and how many were read wrongly.
fn unread(outcomes: &[Outcome], nodes: impl Fn(u32) -> bool + Copy) -> (Share, usize) {
    let (mut total, mut right, mut wrong) = (0, 0, 0);
    for outcome in outcomes {
        let bursts = outcome.bursts.iter();
        total += bursts.filter(|(burst, _)| nodes(burst.node)).count();
        for (_, is_right) in outcome.payloads().filter(|&(node, _)| nodes(node)) {
            *(if is_right { &mut right } else { &mut wrong }) += 1;
        }
    }
    let count = total - right;
    (Share { count, total }, wrong)
}

pub fn payloads(slots: u64) -> Result {
    let mut held = true;
    for keys in PROFILES {
        println!("air = {{ {keys} }}");
        let plain = Scene::new(profile(keys)?, 0);
        let (mut newcomer, mut payload) = (Vec::new(), Vec::new());
        for snr_db in (9..=18).map(f64::from) {
            let scene = acknowledging(plain.clone()).neighbors([snr_db]);
            let (share, wrong) = unread(&run_seeds(&scene, 4, slots), |_| true);
            println!(
                "  {snr_db} dB: {} of {} unread, {wrong} wrong",
                share.count, share.total
            );
            payload.push((snr_db, share));
            newcomer.push((snr_db, first_bursts(&plain, snr_db, slots)));
        }
        for (percent, lost) in [(50, 0.5), (99, 0.01)] {
            let levels = crossing_db(&payload, lost).zip(crossing_db(&newcomer, lost));
            let (read_db, heard_db) = levels.ok_or("a level lies outside the sweep")?;
            println!("  {percent} % read at {read_db:.1} dB; of newcomers heard at {heard_db:.1}");
            held &= read_db <= heard_db + MAX_PENALTY_DB;
        }
    }
    for (name, flaws) in [("ideal", ""), ("flawed", FLAWED)] {
        let levels = Vec::from_iter(spread(16, 16.0, 46.0));
        let outcomes = run_seeds(
            &acknowledging(impaired(flaws)).neighbors(levels.clone()),
            4,
            slots,
        );
        println!("16 {name} transmitters");
        for (id, snr_db) in (1..).zip(levels) {
            let (Share { count, total }, wrong) = unread(&outcomes, |node| node == id);
            let missed = crate::misses::missed(&outcomes, id).count;
            println!("  {snr_db} dB: {count} of {total} unread, {missed} unheard, {wrong} wrong");
        }
        let alarms: usize = outcomes.iter().map(|run| run.false_alarms().count()).sum();
        let phantoms: usize = outcomes.iter().map(|run| run.phantoms.len()).sum();
        println!("  {alarms} false alarms, {phantoms} phantoms");
        held &= phantoms == 0;
    }
    verdict(
        held,
        "payloads need over 2 dB more than a newcomer, or left a phantom",
    )
}

/// The default protocol on the default air, with acknowledgements.
fn default_network(seed: u64, links_db: BTreeMap<Pair, f64>) -> Network {
    let mut scene = acknowledging(Scene::new(Profile::default(), seed));
    scene.sim.protocol = Default::default();
    let slots = (CONFIRMED_WITHIN_S / scene.profile.slot_s()).round() as u64;
    Network::run(&scene, links_db, slots)
}

pub fn confirmation(links: u32) -> Result {
    let mut held = true;
    for nodes in [3, 9, 31] {
        let pairs = Vec::from_iter((1..=nodes).flat_map(|a| (1..a).map(move |b| (a, b))));
        let mut times_s = Vec::new();
        for seed in 1..=u64::from(links).div_ceil(pairs.len() as u64) {
            let rng = &mut ChaCha8Rng::seed_from_u64(seed);
            let directions = pairs.iter().flat_map(|&(a, b)| [(a, b), (b, a)]);
            let levels = directions.map(|pair| (pair, rng.random_range(LEVELS_DB)));
            let network = default_network(seed, levels.collect());
            let time_s = |pair| network.confirmed_s(pair).unwrap_or(f64::INFINITY);
            times_s.extend(
                pairs
                    .iter()
                    .map(|&(a, b)| time_s((a, b)).max(time_s((b, a)))),
            );
        }
        times_s.sort_by(f64::total_cmp);
        let within = |percent: usize| times_s[(times_s.len() * percent).div_ceil(100) - 1];
        let confirmed = times_s.iter().filter(|time_s| time_s.is_finite()).count();
        println!(
            "{:2} neighbors: {confirmed} of {} links confirmed at both ends; half in {:.2} s, 99 % in {:.2} s",
            nodes - 1,
            times_s.len(),
            within(50),
            within(99),
        );
        held &= within(99).is_finite();
    }
    verdict(held, "under 99 % of the links were confirmed in 3 s")
}

/// A ring in which each node hears the one before it: well, poorly, and hardly at all.
pub fn one_way(slots: u64) -> Result {
    let ring = BTreeMap::from([((1, 2), 30.0), ((2, 3), 13.0), ((3, 1), 10.0)]);
    // Short slots and close carriers only save time.
    let scene = Scene::new(profile("slot_chips = 2000, max_cfo_hz = 2e3")?, 1);
    let network = Network::run(&acknowledging(scene), ring.clone(), slots);
    let mut held = true;
    for (pair, snr_db) in ring {
        let (link, bursts) = network.row(pair).map(|row| (row.link, row.bursts)).unzip();
        let confirmed_s = network.confirmed_s(pair);
        println!("{snr_db} dB: {link:?} after {bursts:?} bursts; two-way at {confirmed_s:?} s");
        held &= confirmed_s.is_none() && (snr_db < 20.0 || link == Some(Link::OneWay));
    }
    verdict(held, "a one-way link was not known as one")
}
