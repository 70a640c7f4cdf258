//! `rollcall network`: one page for many daemons. A testbed serves the same for its nodes.

mod tracking;
mod view;

use std::net::{SocketAddr, TcpListener};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use anyhow::Context;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use clap::Args;
use rollcall_dsp::Profile;
use tokio::sync::watch;
use tokio::time::sleep;

use self::tracking::Tracker;
use self::view::{Answer, View};
use super::client::{Client, Endpoint, Url};
use super::daemons::DaemonArgs;
use super::locate::SiteArgs;
use super::locate::places::Places;
use super::remote;
use crate::process::descriptors;
use crate::process::failure::Failure;
use crate::services::http;
use crate::services::http::status::Table;
use crate::services::page::{files, link};
use crate::services::worker::Worker;
use crate::status::row::Known;

const ASK_EVERY: Duration = Duration::from_secs(2);
/// Daemons are polled only if a page has been open within this time.
const IDLE_TIMEOUT: Duration = Duration::from_secs(10);

#[derive(Debug, Args)]
pub struct NetworkArgs {
    #[command(flatten)]
    daemons: DaemonArgs,
    /// Where to serve the page
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9788")]
    listen: SocketAddr,
    /// A host name by which browsers reach the page, as through a proxy; give one for each
    #[arg(long = "host", value_name = "NAME")]
    hosts: Vec<String>,
    #[command(flatten, next_help_heading = "The map")]
    site: SiteArgs,
}

pub fn network(args: &NetworkArgs) -> Result<(), Failure> {
    let (urls, config) = args.daemons.load().map_err(Failure::BadCall)?;
    let places = args.site.places(&config).map_err(Failure::BadCall)?;
    let wanted = 2 * urls.len();
    if descriptors::room_for_connections(wanted) < wanted {
        tracing::warn!(
            "the limit on open files is too low to ask every daemon at once; raise it with ulimit -n"
        );
    }
    let daemon = |url: Url| Daemon {
        name: Endpoint::Http(url.clone()).to_string(),
        url: watch::channel(Some(url)).1,
    };
    let mut network = Network::new(urls.into_iter().map(daemon).collect(), args.daemons.timeout);
    if let Some(places) = places {
        network.map(places, &config.air, args.site.every, args.site.height_m);
    }
    let listener = http::bind(args.listen, "--listen")?;
    announce(listener.local_addr().context("cannot serve HTTP")?);
    let _server = network.serve(listener, &args.hosts)?;
    remote::run(std::future::pending())
}

pub fn announce(address: SocketAddr) {
    tracing::info!("network page at http://{address}");
}

pub struct Daemon {
    /// What to call it until it has answered.
    pub name: String,
    /// `None` until it has started.
    pub url: watch::Receiver<Option<Url>>,
}

pub struct Network {
    daemons: Vec<Daemon>,
    patience: Duration,
    answers: Mutex<Vec<Answer>>,
    tracker: Option<Mutex<Tracker>>,
    asked_at: watch::Sender<Option<Instant>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Network {
    pub fn new(daemons: Vec<Daemon>, patience: Duration) -> Self {
        let answers = Mutex::new(daemons.iter().map(|_| Answer::default()).collect());
        Self {
            daemons,
            patience,
            answers,
            tracker: None,
            asked_at: watch::Sender::default(),
        }
    }

    /// Puts these places on the map, and with them the senders that can be located.
    pub fn map(&mut self, places: Places, air: &Profile, every: Duration, height_m: Option<f64>) {
        self.tracker = Some(Tracker::new(places, air, every, height_m).into());
    }

    pub fn serve(self, listener: TcpListener, hosts: &[String]) -> anyhow::Result<Worker> {
        let network = Arc::new(self);
        let routes = Router::new()
            .route("/page/view", get(view))
            .route("/daemons/{index}/neighbors/{sender}/history", get(history))
            .with_state(network.clone())
            .merge(files::network_routes());
        http::serve(listener, hosts, routes, async move {
            for index in 0..network.daemons.len() {
                tokio::spawn(network.clone().keep_asking(index));
                tokio::spawn(network.clone().follow_events(index));
            }
        })
    }

    async fn connect(&self, index: usize) -> anyhow::Result<Client> {
        let url = self
            .daemons
            .get(index)
            .context("there is no such daemon")?
            .url
            .borrow()
            .clone();
        Client::connect(
            &[Endpoint::Http(url.context("it has not started")?)],
            self.patience,
        )
        .await
    }

    async fn keep_asking(self: Arc<Self>, index: usize) {
        let mut asked_at = self.asked_at.subscribe();
        while asked_at
            .wait_for(|at| at.is_some_and(|at| at.elapsed() < IDLE_TIMEOUT))
            .await
            .is_ok()
        {
            let ask = async {
                let table: Table = self.connect(index).await?.get("/api/v1/neighbors").await?.0;
                table.validate()?;
                anyhow::Ok((
                    table,
                    self.connect(index).await?.get("/api/v1/status").await?.0,
                ))
            };
            let answer = ask.await;
            lock(&self.answers)[index].update(answer);
            sleep(ASK_EVERY).await;
        }
    }
}

async fn view(State(network): State<Arc<Network>>) -> Json<View> {
    let last_asked = network.asked_at.send_replace(Some(Instant::now()));
    let mut answers = lock(&network.answers);
    if last_asked.is_none_or(|at| at.elapsed() >= IDLE_TIMEOUT) {
        answers.iter_mut().for_each(Answer::forget);
    }
    Json(View::new(
        &network.daemons,
        &answers,
        network.tracker.as_ref().map(lock).as_deref(),
    ))
}

/// Only a link's figures pass through, so nothing that a daemon sends reaches the browser as it came.
async fn history(
    State(network): State<Arc<Network>>,
    Path((index, sender)): Path<(usize, Known)>,
    Query(request): Query<link::Request>,
) -> Response {
    let query = request
        .frequency_hz
        .map(|hertz| format!("?frequency_hz={hertz}"))
        .unwrap_or_default();
    let route = format!("/api/v1/neighbors/{sender}/history{query}");
    match async { network.connect(index).await?.get(&route).await }.await {
        Ok((history, _)) => request.answer(history),
        Err(error) => (StatusCode::BAD_GATEWAY, Failure::Other(error).line()).into_response(),
    }
}
