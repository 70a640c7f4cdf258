//! Renders a snapshot for Prometheus. Each scrape starts afresh, so no series outlives its subject.

mod discovery;
mod exposition;
mod links;
mod process;
mod receiver;

use crate::status::snapshot::Snapshot;
use exposition::Exposition;

pub fn render(snapshot: &Snapshot) -> prometheus::Result<String> {
    let mut scrape = Exposition::default();
    discovery::add_to(&mut scrape, snapshot);
    links::add_to(&mut scrape, snapshot);
    receiver::add_to(&mut scrape, snapshot);
    process::add_to(&mut scrape, snapshot);
    scrape.encode()
}
