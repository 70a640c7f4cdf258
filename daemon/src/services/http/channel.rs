//! `/api/v1/neighbors/NODE/channel`: the taps and the delay spread of the link from one neighbor.

use axum::Json;
use axum::extract::rejection::PathRejection;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use serde::Serialize;

use crate::status::channels::{LinkChannel, NoSuchNeighbor};
use crate::status::hub::Hub;

/// All but `node` is `null` while the channel is unknown.
#[derive(Serialize)]
pub struct Channel {
    node: u32,
    time_s: Option<f64>,
    delay_spread_s: Option<f64>,
    taps: Option<Vec<Tap>>,
}

/// Each field is relative to the strongest tap.
#[derive(Serialize)]
struct Tap {
    delay_s: f64,
    gain_db: f32,
    phase_deg: f32,
}

pub async fn answer(
    State(hub): State<Hub>,
    node: Result<Path<u32>, PathRejection>,
) -> Result<Json<Channel>, (StatusCode, String)> {
    let Path(node) = node.map_err(|_| {
        let hint = "name the neighbor by its id, as in /api/v1/neighbors/7/channel\n";
        (StatusCode::BAD_REQUEST, hint.into())
    })?;
    let link = hub.channel(node).map_err(|NoSuchNeighbor| {
        let hint = format!("node {node} is not a neighbor; /api/v1/neighbors lists them\n");
        (StatusCode::NOT_FOUND, hint)
    })?;
    let link = link.as_ref();
    Ok(Json(Channel {
        node,
        time_s: link.map(|link| link.time_s),
        delay_spread_s: link.map(|link| link.delay_spread_s),
        taps: link.map(relative_taps),
    }))
}

fn relative_taps(link: &LinkChannel) -> Vec<Tap> {
    let amplitudes = link.taps.iter().map(|tap| tap.gain.norm());
    let strongest = amplitudes.fold(0.0, f32::max);
    let taps = link.taps.iter().map(|tap| Tap {
        delay_s: tap.delay_s,
        gain_db: 20.0 * (tap.gain.norm() / strongest).log10(),
        phase_deg: tap.gain.arg().to_degrees(),
    });
    taps.collect()
}
