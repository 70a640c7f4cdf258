//! Serves HTTP with a cap on connections, sizes and time, so that no client can keep others out.
//!
//! A connection carries one request, so none is ever idle.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use axum::Router;
use futures_util::TryFutureExt;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::TokioIo;
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::{Notify, watch};
use tokio::task::{AbortHandle, JoinSet};
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::guard;
use crate::process::descriptors::{self, MAX_CLIENTS};
use crate::services::worker::Stop;

/// Event streams are never evicted, so only one connection in this many may be a stream.
const CONNECTIONS_PER_STREAM: usize = 3;
pub const MAX_STREAMS: usize = MAX_CLIENTS / CONNECTIONS_PER_STREAM;
/// Room for the cookies of other programs on the same host.
const MAX_HEAD_BYTES: usize = 32 << 10;
/// The timeout for a request and its answer together, and for each piece of a stream.
const TIMEOUT: Duration = Duration::from_secs(10);
/// How long a connection is safe from eviction by a newer one.
const EVICTION_GRACE: Duration = Duration::from_secs(1);
/// With a lower connection limit the grace is shorter, down to this, so that the queue moves about as fast.
const MIN_GRACE: Duration = Duration::from_millis(100);
/// How long answers under way may take once the service is to stop.
const DRAIN_LIMIT: Duration = Duration::from_millis(200);
/// Between attempts to accept while the process is out of descriptors.
const RETRY: Duration = Duration::from_millis(100);

/// How many streams a server has room for now: [`MAX_STREAMS`], unless descriptors are scarce.
pub fn room_for_streams() -> usize {
    descriptors::clients_per_server() / CONNECTIONS_PER_STREAM
}

/// What a route and the server know of the connection that a request came on.
#[derive(Clone)]
pub struct Connection {
    is_stream: Arc<AtomicBool>,
    progress: Arc<Notify>,
    serving: watch::Receiver<()>,
}

impl Connection {
    /// Lets the connection stay for as long as it makes progress.
    pub fn become_stream(&self) {
        self.is_stream.store(true, Relaxed);
    }

    pub fn note_progress(&self) {
        self.progress.notify_one();
    }

    /// Returns once the server is winding up.
    pub async fn closing(&mut self) {
        let _ = self.serving.changed().await;
    }

    async fn stalled(&self) {
        while timeout(TIMEOUT, self.progress.notified()).await.is_ok() {}
    }
}

/// Answers the clients that `accept` gives, until `stop`.
pub async fn serve<S: AsyncRead + AsyncWrite + Unpin + Send + 'static>(
    accept: impl AsyncFn() -> io::Result<S>,
    routes: Router,
    stop: Stop,
) {
    let mut clients = Clients::default();
    let (serving, _) = watch::channel(());
    let admit = async {
        loop {
            let socket = clients.accept(&accept).await;
            let connection = Connection {
                is_stream: Arc::default(),
                progress: Arc::default(),
                serving: serving.subscribe(),
            };
            clients.open.push_back(Client {
                since: Instant::now(),
                is_stream: connection.is_stream.clone(),
                task: (clients.tasks).spawn(answer(socket, routes.clone(), connection)),
            });
        }
    };
    tokio::select! {
        _ = stop => {}
        () = admit => {}
    }
    drop(serving);
    // `join_all` would panic on a client that has just been dropped to make room.
    let drained = async { while clients.tasks.join_next().await.is_some() {} };
    let _ = timeout(DRAIN_LIMIT, drained).await;
}

async fn answer(
    socket: impl AsyncRead + AsyncWrite + Unpin,
    routes: Router,
    connection: Connection,
) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|mut request| {
        request.extensions_mut().insert(connection.clone());
        routes.call(request).map_ok(|mut response| {
            guard::add_headers(response.headers_mut());
            response
        })
    });
    let exchange = http1::Builder::new()
        .keep_alive(false)
        // `nc` closes its half as soon as it has sent the request.
        .half_close(true)
        .max_header_size(MAX_HEAD_BYTES)
        .max_buf_size(MAX_HEAD_BYTES)
        .serve_connection(TokioIo::new(socket), service);
    // What goes wrong here is the client's doing, and clients must not be able to fill the log.
    tokio::select! {
        _ = exchange => {}
        () = connection.stalled() => {}
    }
}

struct Client {
    since: Instant,
    is_stream: Arc<AtomicBool>,
    task: AbortHandle,
}

impl Client {
    fn is_request(&self) -> bool {
        !self.is_stream.load(Relaxed)
    }
}

#[derive(Default)]
struct Clients {
    tasks: JoinSet<()>,
    /// Oldest first.
    open: VecDeque<Client>,
    has_warned: bool,
}

impl Clients {
    async fn accept<S>(&mut self, accept: &impl AsyncFn() -> io::Result<S>) -> S {
        loop {
            let accepted = accept().await;
            self.forget_finished();
            let places = descriptors::clients_per_server();
            match accepted {
                Ok(socket) => {
                    if self.open.len() >= places && places < MAX_CLIENTS {
                        self.warn_once(format!(
                            "cannot accept more than {places} clients at once, as the limit on \
                             open files is {}; raise it with `ulimit -n`",
                            descriptors::limit()
                        ));
                    }
                    // Streams alone reach the connection limit only if it was lowered after they opened.
                    while self.open.len() >= places && self.open.iter().any(Client::is_request) {
                        self.make_room(places).await;
                    }
                    return socket;
                }
                Err(error) => {
                    self.warn_once(format!("cannot accept a client: {error}; trying again"));
                    self.make_room(places).await;
                }
            }
        }
    }

    fn warn_once(&mut self, message: String) {
        if !std::mem::replace(&mut self.has_warned, true) {
            tracing::warn!("{message}");
        }
    }

    /// Waits for a connection to end, and evicts the oldest request once its grace is over.
    async fn make_room(&mut self, places: usize) {
        let Some(oldest) = self.open.iter().find(|client| client.is_request()) else {
            return sleep(RETRY).await;
        };
        let grace = EVICTION_GRACE * places as u32 / MAX_CLIENTS as u32;
        let turn = sleep_until(oldest.since + grace.max(MIN_GRACE));
        tokio::select! {
            _ = self.tasks.join_next() => {}
            () = turn => if oldest.is_request() {
                oldest.task.abort();
                self.tasks.join_next().await;
            }
        }
        self.forget_finished();
    }

    fn forget_finished(&mut self) {
        while self.tasks.try_join_next().is_some() {}
        self.open.retain(|client| !client.task.is_finished());
    }
}
