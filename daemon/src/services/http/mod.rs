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
use axum::Router;
use axum::middleware::from_fn_with_state;
use rustix::net::sockopt::set_socket_send_buffer_size;

use crate::config::HttpTable;
use crate::services::page::Page;
use crate::services::worker::Worker;
use crate::status::hub::Hub;
pub use events::KEEP_ALIVE;
pub use routes::routes;

/// Where a daemon's address is set.
pub const LISTEN: &str = "`listen` under [http]";
/// What the kernel may hold for a client that does not read. Left alone, it grows to megabytes.
const SEND_BUFFER_BYTES: usize = 64 << 10;

/// Claims the port. This comes before the radio is opened, so that a second daemon fails early.
pub fn bind(address: SocketAddr, setting: &str) -> anyhow::Result<TcpListener> {
    let listener = TcpListener::bind(address).map_err(|error| {
        let remedy = match error.kind() {
            ErrorKind::AddrInUse => "stop the program that has the port, or choose another",
            ErrorKind::PermissionDenied => "choose a port above 1023",
            _ => "choose an address of this computer",
        };
        anyhow!("cannot listen on {address}: {error}; {remedy} with {setting}")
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
    serve(
        listener,
        &settings.hosts,
        routes(hub).merge(page.routes()),
        page.clone().keep_history(),
    )
}

/// Serves `routes` on a thread of its own, where `beside` runs too.
pub fn serve(
    listener: TcpListener,
    hosts: &[String],
    mut routes: Router,
    beside: impl Future<Output = ()> + Send + 'static,
) -> anyhow::Result<Worker> {
    let address = listener.local_addr().context("cannot serve HTTP")?;
    let is_loopback = address.ip().to_canonical().is_loopback();
    if !is_loopback {
        tracing::warn!(
            "whoever can reach {address} can read the neighbor table, with no password or \
             encryption; it is not a loopback address"
        );
    }
    if is_loopback || !hosts.is_empty() {
        routes = routes.layer(from_fn_with_state(Arc::from(hosts), guard::check_host));
    }
    Worker::spawn(
        "http",
        async |stop| match tokio::net::TcpListener::from_std(listener) {
            Ok(listener) => {
                tokio::spawn(beside);
                server::serve(async || Ok(listener.accept().await?.0), routes, stop).await
            }
            Err(error) => tracing::error!("cannot serve HTTP: {error}"),
        },
    )
}
