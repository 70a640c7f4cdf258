//! The places of gateways and senders: from a CSV file, or from a testbed's nodes.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, anyhow, bail, ensure};
use map_3d::Ellipsoid::WGS84;
use rollcall_dsp::Profile;
use rollcall_experiments::simulation::Member;
use rollcall_files::text;
use rollcall_locate::{Locator, Refusal, Signal, Site};

const MAX_METRES: f64 = 1e8;

/// Metres east, north and up.
#[derive(Clone, Debug, Default)]
pub struct Places {
    /// By the name in their events.
    pub gateways: Vec<(String, [f64; 3])>,
    pub senders: BTreeMap<u32, [f64; 3]>,
    /// Every daemon's, for the map.
    pub by_name: BTreeMap<String, [f64; 3]>,
    /// The latitude and longitude of the first row, in radians, if the file has them.
    origin: Option<(f64, f64)>,
}

impl Places {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        let bytes = text::read_small(path).with_context(|| format!("cannot read {path:?}"))?;
        let text = text::decode(&bytes).map_err(|error| anyhow!("{path:?} is {error}"))?;
        Self::parse(&text).with_context(|| format!("{path:?}"))
    }

    /// The places of the stationary nodes. Those that only listen are the gateways. A sender counts as known if its
    /// id is fixed and unique.
    pub fn of_testbed(members: &[Member], picks_codes: bool) -> Self {
        let mut places = Self::default();
        for member in members {
            let Some(motion) = member
                .motion
                .filter(|motion| motion.velocity_m_s.norm() == 0.0)
            else {
                continue;
            };
            let place = [motion.position_m.re, motion.position_m.im, 0.0];
            places.by_name.insert(member.name.clone(), place);
            if !member.sends {
                places.gateways.push((member.name.clone(), place));
            } else if !picks_codes
                && members
                    .iter()
                    .filter(|other| other.sends && other.id == member.id)
                    .count()
                    == 1
            {
                places.senders.insert(member.id, place);
            }
        }
        places
    }

    pub fn parse(text: &str) -> anyhow::Result<Self> {
        // A spreadsheet with decimal commas separates its cells with semicolons.
        let heading = text
            .lines()
            .find(|line| line.contains(char::is_alphabetic) && !line.starts_with('#'))
            .unwrap_or_default();
        let delimiter = heading
            .bytes()
            .find(|byte| b",;\t".contains(byte))
            .unwrap_or(b',');
        let mut reader = csv::ReaderBuilder::new()
            .delimiter(delimiter)
            .comment(Some(b'#'))
            .flexible(true)
            .trim(csv::Trim::All)
            .from_reader(text.as_bytes());
        let heads = Vec::from_iter(reader.headers()?.iter().map(str::to_lowercase));
        let column = |names: &[&str]| heads.iter().position(|head| names.contains(&head.as_str()));
        let metres = column(&["x_m"]).zip(column(&["y_m"]));
        let degrees = column(&["longitude", "lon"]).zip(column(&["latitude", "lat"]));
        let (Some(receiver), Some(node), Some((east, north))) =
            (column(&["receiver"]), column(&["node"]), metres.or(degrees))
        else {
            bail!(
                "its first line must name the columns receiver, node, and x_m and y_m or latitude and longitude"
            );
        };
        let (height, mut places) = (column(&["height_m", "z_m"]), Self::default());
        for record in reader.records() {
            let record = record?;
            let cell = |index: usize| record.get(index).unwrap_or_default();
            let number = |index: usize, limit: f64| {
                let grouping = if delimiter == b';' { '.' } else { ',' };
                let is_grouped = cell(index)
                    .split_once(grouping)
                    .is_some_and(|(_, rest)| rest.len() == 3);
                ensure!(
                    !is_grouped || metres.is_none(),
                    "{} has a mark that may part thousands; write the number without it",
                    heads[index]
                );
                let value = cell(index)
                    .replace(',', ".")
                    .replace('−', "-")
                    .parse::<f64>()
                    .ok();
                (value.filter(|value| value.abs() <= limit)).with_context(|| {
                    format!("{} must be a number from -{limit} to {limit}", heads[index])
                })
            };
            let mut read = || {
                ensure!(
                    record.iter().skip(heads.len()).all(str::is_empty),
                    "there are more cells than columns"
                );
                let up_m = height
                    .filter(|&index| !cell(index).is_empty())
                    .map_or(Ok(0.0), |index| number(index, 1e5))?;
                let place = match metres {
                    Some(_) => [number(east, MAX_METRES)?, number(north, MAX_METRES)?, up_m],
                    None => places.project(number(north, 90.0)?, number(east, 360.0)?, up_m),
                };
                places.add(cell(receiver), cell(node), place)
            };
            if record.iter().any(|cell| !cell.is_empty()) {
                read().with_context(|| {
                    format!("line {}", record.position().map_or(0, csv::Position::line))
                })?;
            }
        }
        Ok(places)
    }

    fn add(&mut self, receiver: &str, node: &str, place: [f64; 3]) -> anyhow::Result<()> {
        ensure!(
            !receiver.is_empty() || !node.is_empty(),
            "name a receiver or a node"
        );
        if !receiver.is_empty() {
            ensure!(
                self.gateway(receiver).is_none(),
                "{receiver:?} has a place already"
            );
            self.gateways.push((receiver.into(), place));
            self.by_name.insert(receiver.into(), place);
        }
        if !node.is_empty() {
            // pandas writes a column with empty cells as floats.
            let id = node
                .strip_suffix(".0")
                .unwrap_or(node)
                .parse()
                .ok()
                .context("node must be an id")?;
            ensure!(
                self.senders.insert(id, place).is_none(),
                "node {id} has a place already"
            );
        }
        Ok(())
    }

    fn project(&mut self, latitude: f64, longitude: f64, up_m: f64) -> [f64; 3] {
        let here = (latitude.to_radians(), longitude.to_radians());
        let origin = *self.origin.get_or_insert(here);
        let (east_m, north_m, _) =
            map_3d::geodetic2enu(here.0, here.1, 0.0, origin.0, origin.1, 0.0, WGS84);
        [east_m, north_m, up_m]
    }

    /// The latitude and longitude of a point, if the places were given so.
    pub fn degrees(&self, x_m: f64, y_m: f64) -> Option<(f64, f64)> {
        let origin = self.origin?;
        let (latitude, longitude, _) =
            map_3d::enu2geodetic(x_m, y_m, 0.0, origin.0, origin.1, 0.0, WGS84);
        Some((latitude.to_degrees(), longitude.to_degrees()))
    }

    pub fn gateway(&self, receiver: &str) -> Option<usize> {
        self.gateways
            .iter()
            .position(|(name, _)| name == receiver.trim())
    }

    /// By default the other senders are as high as the known ones.
    pub fn locator(
        &self,
        air: &Profile,
        every_s: f64,
        height_m: Option<f64>,
    ) -> Result<Locator, Refusal> {
        let usual_m =
            self.senders.values().map(|place| place[2]).sum::<f64>() / self.senders.len() as f64;
        let site = Site {
            gateways: self.gateways.iter().map(|&(_, place)| place).collect(),
            known_senders: self.senders.clone(),
            height_m: height_m.unwrap_or(usual_m),
        };
        Locator::new(
            site,
            Signal {
                chip_rate: air.chip_rate,
                repeats: air.repeats,
                slot_s: air.slot_s(),
            },
            every_s,
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_reads_alike_however_it_was_saved() {
        for text in [
            "receiver,node,x_m,y_m\nroof,,1.5,-2\n,7,3,4\n",
            "# site\r\n Node ;Receiver;X_m;Y_m;note\r\n;roof;1,5;-2;mast\r\n;;;;\r\n7.0;;3;4",
            "\"receiver\"\tnode\tx_m\ty_m\theight_m\n\"roof\"\t\t1.5\t-2\t\n\t7\t3\t4\t0\n\n",
        ] {
            let places = Places::parse(text).unwrap();
            assert_eq!(
                (places.gateways, places.senders),
                (
                    vec![("roof".into(), [1.5, -2.0, 0.0])],
                    [(7, [3.0, 4.0, 0.0])].into()
                )
            );
        }
        for (rows, cause) in [
            ("a,,1,nan", "line 2: y_m"),
            ("a,,1,5,2,5", "more cells"),
            ("a,,\"1,000\",2", "part thousands"),
            (",,1,2", "name a"),
            (",1,0,0\n,1,0,0", "line 3: node 1 has"),
        ] {
            let error = Places::parse(&format!("receiver,node,x_m,y_m\n{rows}")).unwrap_err();
            assert!(format!("{error:#}").contains(cause), "{error:#}");
        }
    }

    #[test]
    fn degrees_become_the_metres_of_the_ellipsoid_and_back() {
        // At 45° a degree is 111,132 m northward and 78,847 m eastward.
        let places =
            Places::parse("receiver,node,lat,lon\na,,45,7\nb,,45.01,7\nc,,45,7.01").unwrap();
        let (north, east) = (places.gateways[1].1, places.gateways[2].1);
        assert!((north[1] - 1111.32).abs() < 0.02 && (east[0] - 788.47).abs() < 0.02);
        let (latitude, longitude) = places.degrees(east[0], east[1]).unwrap();
        assert!((latitude - 45.0).abs() < 1e-7 && (longitude - 7.01).abs() < 1e-7);
    }
}
