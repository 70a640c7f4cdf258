//! The `[http]` table.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use hyper::http::uri::Authority;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HttpTable {
    pub listen: SocketAddr,
    /// Names that clients may call us by, besides `localhost` and IP addresses.
    pub hosts: Vec<String>,
}

impl Default for HttpTable {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 9789).into(),
            hosts: Vec::new(),
        }
    }
}

/// Whether `name` could ever match what a client calls us.
pub fn is_host_name(name: &str) -> bool {
    is_ours(name.as_bytes(), &[name.into()])
}

/// Any port will do, since a tunnel has its own.
pub fn is_ours(host: &[u8], names: &[String]) -> bool {
    let Ok(authority) = Authority::try_from(host) else {
        return false;
    };
    let name = authority.host().trim_end_matches('.');
    let is_address = name.trim_matches(['[', ']']).parse::<IpAddr>().is_ok();
    let mut known = names.iter().map(String::as_str).chain(["localhost"]);
    is_address || known.any(|known| name.eq_ignore_ascii_case(known))
}
