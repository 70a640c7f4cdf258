//! Where a daemon may be reached, and which of those places a command tries.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use hyper::Uri;

use crate::config::{Config, HttpTable};
use crate::services::control::SocketPath;
use crate::services::control::path::SYSTEM_CONFIG;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Socket(SocketPath),
    Http(Url),
}

impl Endpoint {
    pub fn socket(path: PathBuf) -> Self {
        Self::Socket(SocketPath::Chosen(path))
    }

    /// Where the daemon with `config` may be, best first. `file` is where the config came from.
    pub fn candidates(config: &Config, file: Option<&Path>) -> Vec<Self> {
        let own = SocketPath::of(config);
        let places = match (file, config.control.socket.is_some()) {
            (_, true) => [own, None],
            (Some(file), _) => [SocketPath::of_unit(file), own],
            (None, _) => [own, SocketPath::of_unit(Path::new(SYSTEM_CONFIG))],
        };
        let http = Url::of_listener(config.http.listen).map(Self::Http);
        let sockets = places.into_iter().flatten().map(Self::Socket);
        sockets.chain(http).collect()
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Socket(place) => place.path().display().fmt(out),
            Self::Http(url) => write!(out, "http://{}{}", url.host_and_port, url.prefix),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    pub host_and_port: String,
    /// The path under which a proxy has put the routes, with no closing slash.
    pub prefix: String,
}

impl Url {
    pub fn of_listener(mut address: SocketAddr) -> Option<Self> {
        match address.ip() {
            IpAddr::V4(Ipv4Addr::UNSPECIFIED) => address.set_ip(Ipv4Addr::LOCALHOST.into()),
            IpAddr::V6(Ipv6Addr::UNSPECIFIED) => address.set_ip(Ipv6Addr::LOCALHOST.into()),
            _ => {}
        }
        (address.port() != 0).then(|| Self {
            host_and_port: address.to_string(),
            prefix: String::new(),
        })
    }
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const HINT: &str = "give http://HOST:PORT, with no TLS, password or query";
        let uri: Uri = text.parse().map_err(|_| HINT)?;
        let usual_port = match uri.scheme_str() {
            None => HttpTable::default().listen.port(),
            Some("http") => 80,
            Some(_) => return Err(HINT),
        };
        let authority = uri.authority().filter(|_| uri.query().is_none());
        let (authority, host) = authority.zip(uri.host()).ok_or(HINT)?;
        // The parser lets brackets stand anywhere, and then cuts the host short at a colon.
        let is_bracketed = host.starts_with('[') && host.ends_with(']');
        if !is_bracketed && authority.as_str().contains(['[', ']']) {
            return Err(HINT);
        }
        let port = match authority.as_str().strip_prefix(host) {
            Some("") => Some(usual_port),
            Some(rest) if !host.is_empty() && !rest.contains('@') => authority.port_u16(),
            _ => None,
        };
        Ok(Self {
            host_and_port: format!("{host}:{}", port.ok_or(HINT)?),
            prefix: uri.path().trim_end_matches('/').into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn urls_are_read_as_people_write_them() {
        for (text, expected) in [
            ("pi", Some("http://pi:9789")),
            ("pi:81", Some("http://pi:81")),
            ("http://[::1]:81/", Some("http://[::1]:81")),
            ("http://proxy/roof/", Some("http://proxy:80/roof")),
            ("https://pi", None),
            ("http://pi:99999", None),
            ("http://pi:secret@pi:81", None),
            ("http://pi/?a=b", None),
            ("pi[::1]:81", None),
            ("/metrics", None),
            ("", None),
        ] {
            let url = text.parse().map(|url| Endpoint::Http(url).to_string());
            assert_eq!(url.ok().as_deref(), expected, "{text}");
        }
    }

    #[test]
    fn with_no_config_our_own_daemon_comes_before_the_service_and_http() {
        let config = Config::default();
        let expected = [
            Endpoint::Socket(SocketPath::of(&config).unwrap()),
            Endpoint::Socket(SocketPath::Service("/run/rollcall/control.sock".into())),
            Endpoint::Http("127.0.0.1:9789".parse().unwrap()),
        ];
        assert_eq!(Endpoint::candidates(&config, None), expected);
    }
}
