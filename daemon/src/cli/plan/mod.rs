//! `rollcall plan`: the settings for a network, and how long its discovery will take.

mod flags;
pub(super) mod text;

use rollcall_protocol::analysis::{
    Multipacket, Network, StationaryNetwork, neighbor_count_probability,
};
use serde::Serialize;
use serde_json::json;

use super::print;
use crate::process::failure::Failure;
use flags::ReceiverName;
pub use flags::{ChannelArgs, PlanArgs};

/// The shares of the neighbors that a plan gives a time for.
const FRACTIONS: [f64; 3] = [0.9, 0.99, 0.999];
/// Another `p_transmit` is suggested if it takes at most this share of the slots.
const WORTH_SUGGESTING: f64 = 0.9;

#[derive(Debug, Serialize)]
struct Plan {
    receiver: ReceiverName,
    neighbors: u32,
    p_transmit: f64,
    receptions_per_slot: f64,
    slot_s: f64,
    duty_cycle: f64,
    discovery: [Milestone; 3],
    /// For links to be confirmed as two-way, where beacons acknowledge.
    confirmation: Option<[Milestone; 3]>,
    risk: f64,
    quiet_slots: Option<u32>,
    config: String,
    advice: Vec<String>,
}

/// How long it takes to find a share of the neighbors; `None` for never.
#[derive(Debug, Serialize)]
struct Milestone {
    fraction: f64,
    slots: Option<u64>,
    seconds: Option<f64>,
}

pub fn plan(args: &PlanArgs) -> Result<(), Failure> {
    let plan = make(args).map_err(Failure::BadCall)?;
    match args.json {
        true => print(json!(plan)),
        false => print(text::describe(&plan, &args.channel.describe())),
    }
}

/// What a model of a receiver says of a network.
struct Forecast {
    p_transmit: f64,
    receptions_per_slot: f64,
    slots: [Option<u64>; 3],
    quiet_slots: Option<u32>,
    advice: [Option<String>; 2],
}

fn make(args: &PlanArgs) -> anyhow::Result<Plan> {
    let config = args.set.load(args.config.as_deref())?;
    let (neighbors, slot_s) = (args.neighbors()?, config.air.slot_s());
    let air = config.protocol_air();
    let (ours, cap) = (Multipacket::new(air, neighbors), air.max_p_transmit());
    let forecast = match args.receiver {
        ReceiverName::Paper => of_paper(&args.channel.network(neighbors)?, args, cap),
        ReceiverName::Rollcall => of_rollcall(&ours, args, cap),
    };
    let milestones = |slots: [Option<u64>; 3]| {
        std::array::from_fn(|index| Milestone {
            fraction: FRACTIONS[index],
            slots: slots[index],
            seconds: slots[index].map(|slots| slots as f64 * slot_s),
        })
    };
    let is_confirmed = config.air.acknowledge && args.receiver == ReceiverName::Rollcall;
    let confirmation = |fraction| ours.slots_to_confirm(forecast.p_transmit, fraction);
    let capped = (forecast.p_transmit >= cap).then(|| {
        format!(
            "max_duty_cycle = {} limits p_transmit, with bursts of {} ms.",
            config.max_duty_cycle(),
            text::four_digits(1e3 * config.air.burst_s())
        )
    });
    let advice = [args.mean_neighbors().map(spread_of_neighbors)].into_iter();
    let advice = advice
        .chain([capped])
        .chain(forecast.advice)
        .chain([too_few_ids(config.air.nodes, neighbors)]);
    Ok(Plan {
        receiver: args.receiver,
        neighbors,
        p_transmit: forecast.p_transmit,
        receptions_per_slot: forecast.receptions_per_slot,
        slot_s,
        duty_cycle: forecast.p_transmit * config.air.burst_s() / slot_s,
        discovery: milestones(forecast.slots),
        confirmation: is_confirmed.then(|| milestones(FRACTIONS.map(confirmation))),
        risk: args.risk,
        quiet_slots: forecast.quiet_slots,
        config: text::config(forecast.p_transmit, forecast.quiet_slots),
        advice: advice.flatten().collect(),
    })
}

fn of_paper(network: &Network, args: &PlanArgs, cap: f64) -> Forecast {
    let p_transmit = args
        .p_transmit
        .unwrap_or_else(|| network.best_p_transmit())
        .min(cap);
    let still = network.stationary(p_transmit);
    let quiet_slots = still.quiet_slots(args.risk);
    Forecast {
        p_transmit,
        receptions_per_slot: network.receptions_per_slot(p_transmit),
        slots: FRACTIONS.map(|fraction| still.slots_to_discover(fraction)),
        quiet_slots,
        advice: [
            faster_p_transmit(network, &still, cap),
            quiet_slots.is_none().then(|| out_of_reach(network)),
        ],
    }
}

fn of_rollcall(network: &Multipacket, args: &PlanArgs, cap: f64) -> Forecast {
    let p_transmit = args
        .p_transmit
        .unwrap_or_else(|| network.best_p_transmit())
        .min(cap);
    Forecast {
        p_transmit,
        receptions_per_slot: network.receptions_per_slot(p_transmit),
        slots: FRACTIONS.map(|fraction| network.slots_to_discover(p_transmit, fraction)),
        quiet_slots: Some(network.quiet_slots(p_transmit, args.risk)),
        advice: [None, None],
    }
}

fn spread_of_neighbors(mean: f64) -> String {
    let (mut most, mut covered) = (0, neighbor_count_probability(mean, 0));
    while covered < 0.99 {
        most += 1;
        covered += neighbor_count_probability(mean, most);
    }
    format!(
        "A node has {mean:.1} neighbors on average. To cover 99 % of nodes, plan with \
         --neighbors {most}."
    )
}

/// The most receptions come from hearing near neighbors again and again, at the far ones' cost.
fn faster_p_transmit(network: &Network, planned: &StationaryNetwork, cap: f64) -> Option<String> {
    let slots = |still: &StationaryNetwork| still.slots_to_discover(0.99);
    let for_edge = network.best_p_transmit_at(1.0).min(cap);
    let faster = slots(&network.stationary(for_edge))?;
    let is_close = |planned: u64| faster as f64 > WORTH_SUGGESTING * planned as f64;
    (!slots(planned).is_some_and(is_close)).then(|| {
        let p_transmit = text::four_digits(for_edge);
        format!("--p-transmit {p_transmit} suits far neighbors better, and finds 99 % in {faster} slots.")
    })
}

fn out_of_reach(network: &Network) -> String {
    let heard = network.reception_probability_at(network.best_p_transmit_at(1.0), 1.0);
    let remedy = match heard > 1e-8 {
        true => "Choose another --p-transmit",
        false => "Raise --edge-snr-db or lower --sinr-threshold",
    };
    format!("The farthest neighbors are heard too seldom for any quiet_slots to be safe. {remedy}.")
}

fn too_few_ids(ids: u32, neighbors: u32) -> Option<String> {
    (ids <= neighbors).then(|| {
        format!("[air] nodes = {ids} is too few ids for a node and its {neighbors} neighbors.")
    })
}
