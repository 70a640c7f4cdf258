//! Uses overlapping rounds to tell apart receivers with one name, such as hosts cloned from one image.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Result, anyhow, bail};

use super::log::Round;

/// By name, the rounds of each receiver that has it.
#[derive(Default)]
pub struct Receivers(BTreeMap<String, Vec<Vec<Round>>>);

impl Receivers {
    /// Takes the rounds of one log, in which a name must be one receiver's.
    pub fn add(&mut self, rounds: Vec<Round>, path: &Path) -> Result<()> {
        let mut by_name: BTreeMap<String, Vec<Round>> = BTreeMap::new();
        for round in rounds {
            by_name
                .entry(round.receiver.clone())
                .or_default()
                .push(round);
        }
        for (name, rounds) in by_name {
            if !are_of_one(&rounds, &[]) {
                return Err(shared_in(path, &name));
            }
            let namesakes = self.0.entry(name.clone()).or_default();
            let mut fitting = namesakes
                .iter_mut()
                .filter(|known| are_of_one(known, &rounds));
            match (fitting.next(), fitting.next()) {
                (Some(known), None) => known.extend(rounds),
                (Some(_), Some(_)) => bail!(
                    "several receivers are named {name:?}, and {path:?} could be of any; join each one's logs into one file"
                ),
                (None, _) => {
                    if !namesakes.is_empty() {
                        tracing::warn!(
                            "{name:?} in {path:?} is another receiver than {name:?} in an earlier log, and is kept apart"
                        );
                    }
                    namesakes.push(rounds);
                }
            }
        }
        Ok(())
    }

    /// Gives the rounds of each receiver a distinct name.
    pub fn into_rounds(self) -> Vec<Round> {
        let numbered = self.0.into_values().flatten().zip(0..);
        let named = numbered.flat_map(|(rounds, number): (_, u64)| {
            rounds.into_iter().map(move |round| Round {
                receiver: number.to_string(),
                ..round
            })
        });
        named.collect()
    }
}

pub fn shared_in(path: &Path, name: &str) -> anyhow::Error {
    anyhow!(
        "several receivers in {path:?} are named {name:?}; give each its own log, or a name under [node]"
    )
}

fn are_of_one(some: &[Round], others: &[Round]) -> bool {
    let mut all = Vec::from_iter(some.iter().chain(others));
    all.sort_by(|a, b| {
        a.start_unix_s
            .unwrap_or(0.0)
            .total_cmp(&b.start_unix_s.unwrap_or(0.0))
    });
    !all.windows(2).any(|pair| pair[0].clashes_with(pair[1]))
}
