//! The pages' files, which are part of the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

/// Each becomes a route and a text.
macro_rules! assets {
    ($($name:literal,)*) => {
        [$((concat!("/page/", $name), include_str!(concat!("assets/", $name)))),*]
    };
}

pub fn node_routes() -> Router {
    let own = assets![
        "curve.js",
        "health.js",
        "journal.js",
        "main.js",
        "plot.js",
        "roster.js",
        "slots.js",
        "spectrum.js",
        "state.js",
        "summary.js",
        "table.js",
        "time.js",
    ];
    routes(include_str!("assets/index.html"), &own)
}

pub fn network_routes() -> Router {
    let own = assets![
        "network/lists.js",
        "network/main.js",
        "network/map.js",
        "network/matrix.js",
        "network/style.css",
    ];
    routes(include_str!("assets/network/index.html"), &own)
}

fn routes(index: &'static str, own: &[(&'static str, &'static str)]) -> Router {
    let shared = assets![
        "icon.svg",
        "style.css",
        "dom.js",
        "format.js",
        "grades.js",
        "link.js",
        "poll.js",
    ];
    let files = [("/", index)]
        .into_iter()
        .chain(shared)
        .chain(own.iter().copied());
    files.fold(Router::new(), |router, (route, text)| {
        let kind = match route.rsplit_once('.') {
            Some((_, "js")) => "text/javascript; charset=utf-8",
            Some((_, "css")) => "text/css; charset=utf-8",
            Some((_, "svg")) => "image/svg+xml",
            _ => "text/html; charset=utf-8",
        };
        router.route(route, get(([(CONTENT_TYPE, kind)], text)))
    })
}
