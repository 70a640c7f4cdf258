//! The page's files, which are part of the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

const SCRIPT: &str = "text/javascript; charset=utf-8";

/// Each becomes a route, a media type and a text.
macro_rules! assets {
    ($($name:literal: $kind:expr,)*) => {
        [$((concat!("/page/", $name), $kind, include_str!(concat!("assets/", $name)))),*]
    };
}

pub fn routes() -> Router {
    let index = include_str!("assets/index.html");
    let assets = assets! {
        "icon.svg": "image/svg+xml",
        "style.css": "text/css; charset=utf-8",
        "curve.js": SCRIPT,
        "dom.js": SCRIPT,
        "format.js": SCRIPT,
        "health.js": SCRIPT,
        "journal.js": SCRIPT,
        "main.js": SCRIPT,
        "plot.js": SCRIPT,
        "poll.js": SCRIPT,
        "roster.js": SCRIPT,
        "slots.js": SCRIPT,
        "spectrum.js": SCRIPT,
        "state.js": SCRIPT,
        "summary.js": SCRIPT,
        "table.js": SCRIPT,
        "time.js": SCRIPT,
    };
    let files = [("/", "text/html; charset=utf-8", index)].into_iter();
    (files.chain(assets)).fold(Router::new(), |router, (route, kind, text)| {
        router.route(route, get(([(CONTENT_TYPE, kind)], text)))
    })
}
