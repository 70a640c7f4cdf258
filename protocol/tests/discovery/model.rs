//! Random histories, against a plain model that counts slot by slot.

use std::collections::{BTreeMap, BTreeSet};

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rollcall_protocol::{Action, AfterRound, Tuning};

use super::*;

#[derive(Clone, Debug)]
struct Rules {
    quiet: u32,
    limit: u32,
    target: Option<u32>,
    interval: u32,
    ttl: u32,
    after: AfterRound,
}

/// So high that being heard takes about as long as the quiet slots do.
const RISK: f64 = 0.5;

prop_compose! {
    fn rules()(
        quiet in 1..20u32, limit in 1..60u32, target in option::of(1..5u32),
        interval in 1..30u32, ttl in 1..40u32,
        after in prop::sample::select(&[AfterRound::Maintain, AfterRound::Sleep, AfterRound::Exit]),
    ) -> Rules {
        Rules { quiet, limit, target, interval, ttl, after }
    }
}

impl Rules {
    fn node(&self) -> Discovery {
        node(&toml::to_string(&self.settings()).unwrap())
    }

    fn settings(&self) -> Settings {
        let mut settings = Settings::default();
        settings.quiet_slots = Tuning::Fixed(self.quiet);
        settings.miss_risk = RISK;
        settings.max_round_slots = Some(self.limit);
        settings.target_neighbors = self.target;
        settings.round_interval_s = Some(at(self.interval).as_secs_f64());
        settings.ttl_s = Some(at(self.ttl).as_secs_f64());
        settings.after_round = self.after;
        settings
    }
}

#[derive(Default)]
struct ModelRound {
    quiet: u32,
    announced: u32,
    slots: u32,
    heard: BTreeSet<u32>,
}

struct Model {
    rules: Rules,
    now: u32,
    round: Option<ModelRound>,
    next_round: u32,
    slots_to_live: BTreeMap<u32, u32>,
    events: Vec<(Duration, Seen)>,
}

impl Model {
    fn new(rules: Rules) -> Self {
        Self {
            rules,
            now: 0,
            round: Some(ModelRound::default()),
            next_round: 0,
            slots_to_live: BTreeMap::new(),
            events: Vec::new(),
        }
    }

    fn is_awake(&self) -> bool {
        self.round.is_some() || self.rules.after == AfterRound::Maintain
    }

    fn log(&mut self, seen: Seen) {
        self.events.push((at(self.now), seen));
    }

    fn start(&mut self, reason: StartReason) {
        self.round = Some(ModelRound::default());
        self.log(Seen::Start(reason));
    }

    fn end_if_due(&mut self) {
        let Some(round) = &self.round else { return };
        // One neighbor more than are known, each of which hears us with 0.4 x 0.6 x 0.5.
        let listeners = self.slots_to_live.len().max(1) + 1;
        let is_heard = listeners as f64 * 0.88f64.powi(round.announced as i32) <= RISK;
        let reason = match () {
            _ if self.rules.target == Some(round.heard.len() as u32) => EndReason::Target,
            _ if round.quiet >= self.rules.quiet && is_heard => EndReason::Quiet,
            _ if round.slots == self.rules.limit => EndReason::Limit,
            _ => return,
        };
        self.log(Seen::End(reason, round.slots.into()));
        self.round = None;
        self.next_round = self.now + self.rules.interval;
    }

    fn hear(&mut self, id: u32) {
        if !self.is_awake() {
            return;
        }
        if self.slots_to_live.insert(id, self.rules.ttl).is_none() {
            self.log(Seen::Up(id));
            match &mut self.round {
                Some(round) => (round.quiet, round.announced) = (0, 0),
                None => self.start(StartReason::Newcomer),
            }
        }
        if let Some(round) = &mut self.round {
            round.heard.insert(id);
        }
        self.end_if_due();
    }

    fn pass_slot(&mut self, sent: bool, reported: bool) {
        let listened = reported && !sent && self.is_awake();
        self.now += 1;
        for (id, left) in std::mem::take(&mut self.slots_to_live) {
            match left - u32::from(listened) {
                0 => self.log(Seen::Down(id)),
                left => drop(self.slots_to_live.insert(id, left)),
            }
        }
        if let Some(round) = &mut self.round {
            round.slots += u32::from(sent || listened);
            round.announced += u32::from(sent || listened);
            round.quiet += u32::from(listened);
            self.end_if_due();
        } else if self.now == self.next_round && self.rules.after != AfterRound::Exit {
            self.start(StartReason::Timer);
        }
    }
}

/// Whether a span is reported, where it is cut in two, and the id heard in each of its slots.
fn spans() -> impl Strategy<Value = Vec<(bool, f64, Vec<Option<u32>>)>> {
    let slots = vec(option::weighted(0.15, 2..7u32), 1..30);
    vec((prop::bool::weighted(0.8), 0.0..1.0, slots), 1..30)
}

fn wild_burst() -> impl Strategy<Value = Burst> {
    let number = || prop_oneof![prop::num::f64::ANY, -5.0..50.0];
    let numbers = [number(), number(), number(), number()];
    (0..5u32, 0..300u32, numbers).prop_map(|(id, slot, [significance, snr, cfo, p])| {
        let mut burst = Burst::new(id, at(slot), significance);
        (burst.snr_db, burst.cfo_hz, burst.probability) = (snr, cfo, p);
        burst
    })
}

/// What an operator may do at any moment.
#[derive(Clone, Debug)]
enum Order {
    Round,
    Clear,
    Reconfigure(Rules, Option<u32>),
}

fn order() -> impl Strategy<Value = Order> {
    let reconfigure = (rules(), option::of(1..5u32));
    prop_oneof![
        Just(Order::Round),
        Just(Order::Clear),
        reconfigure.prop_map(|(rules, id)| Order::Reconfigure(rules, id)),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(2),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn spans_cut_anywhere_give_the_events_of_the_model(rules in rules(), spans in spans()) {
        let (mut node, mut model, rng) = (rules.node(), Model::new(rules), &mut rng());
        for (reported, cut, slots) in spans {
            let start = at(model.now);
            let mut bursts = Vec::new();
            for heard in slots {
                let sent = node.decide_slot(at(model.now), rng) == Action::Send;
                if let Some(id) = heard.filter(|_| reported) {
                    bursts.push(strong(id, model.now));
                    model.hear(id);
                }
                model.pass_slot(sent, reported);
            }
            if reported {
                let cut = start + (at(model.now) - start).mul_f64(cut);
                let (early, late) = bursts.split_at(bursts.partition_point(|b| b.time < cut));
                node.handle_span(start..cut, early);
                node.handle_span(cut..at(model.now), late);
            }
        }
        node.handle_span(at(model.now)..at(model.now), &[]);
        prop_assert_eq!(drain(&mut node), model.events);
    }

    #[test]
    fn disorderly_calls_leave_events_and_table_consistent(
        rules in rules(),
        calls in vec(([0..300u32, 0..300, 0..300, 0..300], vec(wild_burst(), 0..20)), 1..20),
        orders in vec(option::weighted(0.3, order()), 20),
    ) {
        let (mut node, rng) = (rules.node(), &mut rng());
        for (([slot, start, end, timeout], bursts), order) in calls.into_iter().zip(orders) {
            match order {
                Some(Order::Round) => node.request_round(),
                Some(Order::Clear) => node.clear(),
                Some(Order::Reconfigure(rules, id)) => {
                    node.reconfigure(&rules.settings(), Air::new(SLOT, PERIOD, 32), id)?;
                }
                None => {}
            }
            node.decide_slot(at(slot), rng);
            node.handle_span(at(start)..at(end), &bursts);
            node.handle_timeout(at(timeout));
        }
        let events = drain(&mut node);
        prop_assert!(events.is_sorted_by_key(|(time, _)| time));
        let (mut table, mut in_round) = (BTreeSet::new(), true);
        for (_, seen) in events {
            let is_a_change = match seen {
                Seen::Up(id) => table.insert(id),
                Seen::Down(id) => table.remove(&id),
                Seen::Duplicate | Seen::SnrMoved => true,
                Seen::Start(reason) => {
                    // An order starts a round again, even one that is under way.
                    let is_ordered = matches!(reason, StartReason::Request | StartReason::Startup);
                    !std::mem::replace(&mut in_round, true) || is_ordered
                }
                Seen::End(..) => std::mem::replace(&mut in_round, false),
            };
            prop_assert!(is_a_change);
        }
        prop_assert!(node.neighbors().map(|entry| entry.node).eq(table));
        for entry in node.neighbors() {
            prop_assert!(entry.snr_db.is_finite() && entry.cfo_hz.is_finite());
            prop_assert!((0.0..=1.0).contains(&entry.confidence));
            prop_assert!(entry.first_heard_s <= entry.last_heard_s);
        }
    }
}
