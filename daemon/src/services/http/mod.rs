//! The read-only HTTP routes, and the server that the control socket shares.

mod channel;
mod events;
pub mod guard;
mod routes;
pub mod server;
pub mod status;

use std::io::ErrorKind;
use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;

use anyhow::{Context, anyhow};
use axum::middleware::from_fn_with_state;
use rustix::net::sockopt::set_socket_send_buffer_size;

use crate::config::HttpTable;
use crate::services::page::Page;
use crate::services::worker::Worker;
use crate::status::hub::Hub;
pub use events::KEEP_ALIVE;
pub use routes::routes;

/// What the kernel may hold for a client that does not read. Left alone, it grows to megabytes.
const SEND_BUFFER_BYTES: usize = 64 << 10;

/// Claims the port. This comes before the radio is opened, so that a second daemon fails early.
pub fn bind(address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listener = TcpListener::bind(address).map_err(|error| {
        let remedy = match error.kind() {
            ErrorKind::AddrInUse => "stop the program that has the port, or choose another",
            ErrorKind::PermissionDenied => "choose a port above 1023",
            _ => "choose an address of this computer",
        };
        anyhow!("cannot listen on {address}: {error}; {remedy} with `listen` under [http]")
    })?;
    listener.set_nonblocking(true)?;
    set_socket_send_buffer_size(&listener, SEND_BUFFER_BYTES)?;
    Ok(listener)
}

pub fn start(
    listener: TcpListener,
    settings: &HttpTable,
    hub: Hub,
    page: &Page,
) -> anyhow::Result<Worker> {
    let address = listener.local_addr().context("cannot serve HTTP")?;
    tracing::info!("status page at http://{address}/ and metrics at http://{address}/metrics");
    let is_loopback = address.ip().to_canonical().is_loopback();
    if !is_loopback {
        tracing::warn!(
            "whoever can reach {address} can read the neighbor table, with no password or \
             encryption; `listen` under [http] is not a loopback address"
        );
    }
    let history = page.clone().keep_history();
    let mut routes = routes(hub).merge(page.routes());
    if is_loopback || !settings.hosts.is_empty() {
        let hosts = Arc::from(settings.hosts.as_slice());
        routes = routes.layer(from_fn_with_state(hosts, guard::check_host));
    }
    Worker::spawn(
        "http",
        async |stop| match tokio::net::TcpListener::from_std(listener) {
            Ok(listener) => {
                tokio::spawn(history);
                server::serve(async || Ok(listener.accept().await?.0), routes, stop).await
            }
            Err(error) => tracing::error!("cannot serve HTTP: {error}"),
        },
    )
}
