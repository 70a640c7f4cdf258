//! The `[mqtt]` table. No message here quotes a value, since any might be a misplaced password.

use std::fmt::{self, Debug, Display, Formatter};
use std::net::Ipv6Addr;
use std::num::NonZeroU16;
use std::path::PathBuf;

use anyhow::ensure;
use serde::Deserialize;

/// MQTT gives the length of a text in 16 bits.
pub const MAX_SECRET_BYTES: usize = u16::MAX as usize;
const MAX_NAME_BYTES: usize = 256;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MqttSettings {
    pub broker: Broker,
    /// What all our topics begin with.
    pub topic: String,
    client_id: Option<String>,
    #[serde(default)]
    pub detections: bool,
    pub username: Option<Secret>,
    pub password: Option<Secret>,
    pub password_file: Option<PathBuf>,
    pub ca_file: Option<PathBuf>,
    pub certificate_file: Option<PathBuf>,
    pub key_file: Option<PathBuf>,
}

impl MqttSettings {
    pub fn validate(&self) -> anyhow::Result<()> {
        let topic = &self.topic;
        ensure!(
            is_name(topic)
                && !topic.contains(['+', '#'])
                && !topic.starts_with('$')
                && !topic.ends_with('/'),
            "topic must be like \"rollcall/roof\": 1 to {MAX_NAME_BYTES} bytes of printable text, \
             with no + or #, no $ first and no / last"
        );
        ensure!(
            is_name(&self.client_id()),
            "client_id must be 1 to {MAX_NAME_BYTES} bytes of printable text"
        );
        self.validate_login()?;
        ensure!(
            self.certificate_file.is_some() == self.key_file.is_some(),
            "certificate_file and key_file go together; set both or neither"
        );
        ensure!(
            self.broker.uses_tls || self.ca_file.is_none() && self.key_file.is_none(),
            "broker must begin with mqtts:// for certificates to be used"
        );
        Ok(())
    }

    fn validate_login(&self) -> anyhow::Result<()> {
        for (key, secret) in [("username", &self.username), ("password", &self.password)] {
            let fits = |secret: &Secret| (1..=MAX_SECRET_BYTES).contains(&secret.0.len());
            ensure!(
                secret.iter().all(fits),
                "{key} must be 1 to {MAX_SECRET_BYTES} bytes"
            );
        }
        let passwords = (self.password.is_some(), self.password_file.is_some());
        ensure!(
            passwords != (true, true),
            "password and password_file are both set; keep one"
        );
        ensure!(
            self.username.is_some() || passwords == (false, false),
            "username is needed with a password"
        );
        Ok(())
    }

    /// Each file that is named, with its key.
    pub fn paths_mut(&mut self) -> impl Iterator<Item = (&'static str, &mut PathBuf)> {
        let paths = [
            ("password_file", &mut self.password_file),
            ("ca_file", &mut self.ca_file),
            ("certificate_file", &mut self.certificate_file),
            ("key_file", &mut self.key_file),
        ];
        (paths.into_iter()).filter_map(|(key, path)| Some((key, path.as_mut()?)))
    }

    /// The id is the same after a crash, so the broker closes the old connection and publishes its last will before
    /// it accepts the new one.
    pub fn client_id(&self) -> String {
        (self.client_id.clone()).unwrap_or_else(|| self.topic.replace('/', "-"))
    }
}

/// Brokers hang up on control characters and on Unicode's noncharacters.
fn is_name(text: &str) -> bool {
    let is_noncharacter = |code: u32| (0xfdd0..=0xfdef).contains(&code) || code & 0xfffe == 0xfffe;
    (1..=MAX_NAME_BYTES).contains(&text.len())
        && !text.contains(|c: char| c.is_control() || is_noncharacter(c.into()))
}

/// Text that is for the broker alone.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub fn reveal(&self) -> &str {
        &self.0
    }
}

impl Debug for Secret {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        formatter.write_str("<hidden>")
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Broker {
    pub uses_tls: bool,
    /// A name, or an IP address without brackets.
    pub host: String,
    pub port: u16,
}

impl TryFrom<String> for Broker {
    type Error = &'static str;

    fn try_from(url: String) -> Result<Self, Self::Error> {
        if url.contains('@') {
            return Err("credentials do not go in the address; set username and password");
        }
        Self::parse(&url)
            .ok_or("expected \"mqtt://HOST\" or \"mqtts://HOST\", and perhaps \":PORT\"")
    }
}

impl Broker {
    fn parse(url: &str) -> Option<Self> {
        let (scheme, address) = url.trim_end_matches('/').split_once("://")?;
        let (uses_tls, usual_port) = match scheme.to_ascii_lowercase().as_str() {
            "mqtt" => (false, 1883),
            "mqtts" => (true, 8883),
            _ => return None,
        };
        let (host, port) = match address.rsplit_once(':').filter(|_| !address.ends_with(']')) {
            Some((host, port)) => (host, port.parse::<NonZeroU16>().ok()?.get()),
            None => (address, usual_port),
        };
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let host = match host.strip_prefix('[') {
            Some(rest) => rest
                .strip_suffix(']')?
                .parse::<Ipv6Addr>()
                .ok()?
                .to_string(),
            None if is_name(host) && host.chars().all(is_plain) => host.into(),
            None => return None,
        };
        Some(Self {
            uses_tls,
            host,
            port,
        })
    }
}

impl Display for Broker {
    fn fmt(&self, formatter: &mut Formatter) -> fmt::Result {
        let Self { host, port, .. } = self;
        let scheme = if self.uses_tls { "mqtts" } else { "mqtt" };
        match host.contains(':') {
            true => write!(formatter, "{scheme}://[{host}]:{port}"),
            false => write!(formatter, "{scheme}://{host}:{port}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    #[test]
    fn an_address_gets_the_port_of_its_scheme() {
        for (url, whole) in [
            ("mqtt://localhost", "mqtt://localhost:1883"),
            ("MQTTS://localhost/", "mqtts://localhost:8883"),
            ("mqtts://127.0.0.1:443", "mqtts://127.0.0.1:443"),
            ("mqtt://[::1]", "mqtt://[::1]:1883"),
            ("mqtt://[::1]:7", "mqtt://[::1]:7"),
        ] {
            assert_eq!(Broker::parse(url).unwrap().to_string(), whole);
        }
        for address in [
            "", ":1", "a:", "a:0", "a:65536", "::1", "[a]", "[::1", "a/b", "a b",
        ] {
            assert_eq!(Broker::parse(&format!("mqtt://{address}")), None);
        }
    }

    #[test]
    fn a_config_keeps_its_credentials_out_of_debug_output() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let text = "[mqtt]\nbroker = 'mqtt://localhost'\ntopic = 'roof'\nusername = 'sesame'\npassword = 'sesame'";
        std::fs::write(&file, text).unwrap();
        let shown = format!("{:?}", Config::load(Some(file.path()), &[]).unwrap());
        assert!(
            shown.contains("roof") && !shown.contains("sesame"),
            "{shown}"
        );
    }
}
