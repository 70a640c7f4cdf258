//! Renders a snapshot for Prometheus. Each scrape starts afresh, so no series outlives its subject.

mod discovery;
mod page;
mod process;
mod receiver;

use crate::snapshot::Snapshot;
use page::Page;

pub fn render(snapshot: &Snapshot) -> prometheus::Result<String> {
    let mut page = Page::default();
    discovery::add_to(&mut page, snapshot);
    receiver::add_to(&mut page, snapshot);
    process::add_to(&mut page, snapshot);
    page.encode()
}
