//! Asks a running daemon, through its control socket or over HTTP.

mod endpoint;
mod events;

use std::io::{self, ErrorKind};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use http_body_util::{BodyExt, Limited};
use hyper::body::Incoming;
use hyper::client::conn::http1::{SendRequest, handshake};
use hyper::{Method, Request, Response, header};
use hyper_util::rt::TokioIo;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};

use crate::config::control::check_path;
use crate::services::control;
use crate::status::hub::RoundRequest;
pub use endpoint::{Endpoint, Url};
pub use events::{Events, News};

/// Far above the table of the largest codebook.
const MAX_ANSWER_BYTES: usize = 16 << 20;
/// How much of a refusal is shown, since it might be some other server's whole page.
const MAX_REASON_CHARS: usize = 200;

/// A connection to a daemon, good for one request.
pub struct Client {
    endpoint: Endpoint,
    sender: SendRequest<String>,
    patience: Duration,
}

impl Client {
    /// Connects to the first of `candidates` that accepts. `patience` is the timeout of each step.
    pub async fn connect(candidates: &[Endpoint], patience: Duration) -> anyhow::Result<Self> {
        let mut obstacle = None;
        for endpoint in candidates {
            match within(patience, endpoint, open(endpoint)).await? {
                Ok(sender) => {
                    return Ok(Self {
                        endpoint: endpoint.clone(),
                        sender,
                        patience,
                    });
                }
                Err(error) => obstacle = obstacle.or(explain(endpoint, &error)),
            }
        }
        let tried: Vec<String> = candidates.iter().map(Endpoint::to_string).collect();
        bail!(obstacle.unwrap_or_else(|| format!(
            "no daemon is listening at {}; start one with `rollcall run`, \
             or say which you mean (see --help)",
            tried.join(" or ")
        )))
    }

    #[cfg(fuzzing)]
    pub async fn in_memory(connection: tokio::io::DuplexStream) -> io::Result<Self> {
        Ok(Self {
            endpoint: Endpoint::socket("memory".into()),
            sender: speak_http(connection).await?,
            patience: Duration::from_secs(3600),
        })
    }

    /// The answer to a GET, parsed and as it came.
    pub async fn get<T: DeserializeOwned>(mut self, route: &str) -> anyhow::Result<(T, String)> {
        let body = self.send(Method::GET, route).await?.into_body();
        let text = self.read(body).await?;
        let parsed = serde_json::from_str(&text).map_err(|_| not_a_daemon(&self.endpoint))?;
        Ok((parsed, text))
    }

    pub async fn start_round(mut self, request: RoundRequest) -> anyhow::Result<()> {
        let at = request
            .at_unix_s
            .map(|at| format!("&at={at}"))
            .unwrap_or_default();
        let route = format!("{}?fresh={}{at}", control::ROUNDS_ROUTE, request.is_fresh);
        (self.send(Method::POST, &route).await).map(drop)
    }

    pub async fn events(mut self, with_detections: bool) -> anyhow::Result<Events> {
        let route = format!("/api/v1/events?detections={with_detections}");
        let answer = self.send(Method::GET, &route).await?;
        let kind = answer.headers().get(header::CONTENT_TYPE);
        if !kind.is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream")) {
            return Err(not_a_daemon(&self.endpoint));
        }
        let body = answer.into_body();
        Ok(Events::new(body, self.endpoint, self.patience))
    }

    /// Any answer but a success is an error.
    async fn send(&mut self, method: Method, route: &str) -> anyhow::Result<Response<Incoming>> {
        let (host, prefix) = match &self.endpoint {
            Endpoint::Socket(_) => ("localhost", ""),
            Endpoint::Http(url) => (url.host_and_port.as_str(), url.prefix.as_str()),
        };
        let request = Request::builder()
            .method(method)
            .uri(format!("{prefix}{route}"))
            .header(header::HOST, host)
            .body(String::new())?;
        let answer = self.sender.send_request(request);
        let answer = (within(self.patience, &self.endpoint, answer).await?)
            .with_context(|| format!("no answer from {}", self.endpoint))?;
        let status = answer.status();
        if status.is_success() {
            return Ok(answer);
        }
        let reason = self.read(answer.into_body()).await.unwrap_or_default();
        let reason: String = reason.trim().chars().take(MAX_REASON_CHARS).collect();
        bail!("{} refused ({status}): {reason}", self.endpoint)
    }

    async fn read(&self, body: Incoming) -> anyhow::Result<String> {
        let whole = Limited::new(body, MAX_ANSWER_BYTES).collect();
        let whole = (within(self.patience, &self.endpoint, whole).await?)
            .map_err(|error| anyhow!("cannot read the answer of {}: {error}", self.endpoint))?;
        Ok(String::from_utf8_lossy(&whole.to_bytes()).into())
    }
}

async fn open(endpoint: &Endpoint) -> io::Result<SendRequest<String>> {
    match endpoint {
        Endpoint::Socket(place) if !place.is_trusted() => Err(ErrorKind::NotFound.into()),
        Endpoint::Socket(place) => {
            check_path(place.path()).map_err(io::Error::other)?;
            speak_http(UnixStream::connect(place.path()).await?).await
        }
        Endpoint::Http(url) => speak_http(TcpStream::connect(&url.host_and_port).await?).await,
    }
}

async fn speak_http(
    socket: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
) -> io::Result<SendRequest<String>> {
    let (sender, connection) = (handshake(TokioIo::new(socket)).await).map_err(io::Error::other)?;
    tokio::spawn(connection);
    Ok(sender)
}

/// What kept us from connecting, unless it is only that nobody is there.
fn explain(endpoint: &Endpoint, error: &io::Error) -> Option<String> {
    match (error.kind(), endpoint) {
        (ErrorKind::NotFound | ErrorKind::ConnectionRefused, _) => None,
        (ErrorKind::PermissionDenied, Endpoint::Socket(_)) => Some(format!(
            "no permission to use {endpoint}; use sudo, or join the daemon's group"
        )),
        _ => Some(format!("cannot connect to {endpoint}: {error}")),
    }
}

fn not_a_daemon(endpoint: &Endpoint) -> anyhow::Error {
    anyhow!("{endpoint} does not answer as this version of rollcall does; check the address")
}

async fn within<T>(
    patience: Duration,
    endpoint: &Endpoint,
    step: impl Future<Output = T>,
) -> anyhow::Result<T> {
    tokio::time::timeout(patience, step).await.map_err(|_| {
        let patience = humantime::format_duration(patience);
        anyhow!("{endpoint} said nothing for {patience}; look at the daemon, or raise --timeout")
    })
}
