//! Reads the password and the certificates. Errors name the setting, and never what a file holds.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, anyhow, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::config::mqtt::{MAX_SECRET_BYTES, MqttSettings};

/// Several times a system's whole bundle of roots.
const MAX_FILE_BYTES: u64 = 1 << 20;

/// Empty if there is none.
pub fn password(settings: &MqttSettings) -> anyhow::Result<String> {
    let Some(path) = &settings.password_file else {
        return Ok(settings
            .password
            .as_ref()
            .map_or("", |secret| secret.reveal())
            .into());
    };
    let text = String::from_utf8(read("password_file", path)?).unwrap_or_default();
    let password = text
        .trim_start_matches('\u{feff}')
        .trim_end_matches(['\r', '\n']);
    ensure!(
        (1..=MAX_SECRET_BYTES).contains(&password.len()) && !password.contains('\n'),
        "password_file must hold the password alone, as one line of UTF-8"
    );
    Ok(password.into())
}

pub fn tls(settings: &MqttSettings) -> anyhow::Result<ClientConfig> {
    #[expect(
        deprecated,
        reason = "ring has no post-quantum key exchange, but is small and quick to build"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots(settings.ca_file.as_deref())?);
    let (Some(chain), Some(key)) = (&settings.certificate_file, &settings.key_file) else {
        return Ok(config.with_no_client_auth());
    };
    let chain = certificates("certificate_file", chain)?;
    let key = PrivateKeyDer::from_pem_slice(&read("key_file", key)?)
        .map_err(|_| anyhow!("key_file must hold a private key in PEM, with no passphrase"))?;
    (config.with_client_auth_cert(chain, key))
        .context("certificate_file must be an X.509 version 3 certificate of the key in key_file")
}

fn roots(ca_file: Option<&Path>) -> anyhow::Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(match ca_file {
        Some(path) => certificates("ca_file", path)?,
        None => rustls_native_certs::load_native_certs().certs,
    });
    ensure!(
        !roots.is_empty(),
        "there is no root certificate to trust; give ca_file one, or leave it out and install ca-certificates"
    );
    Ok(roots)
}

fn certificates(key: &str, path: &Path) -> anyhow::Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(&read(key, path)?).collect();
    (found.ok().filter(|found| !found.is_empty()))
        .with_context(|| format!("{key} must hold certificates in PEM"))
}

/// The path stays out of errors too: it may be the secret itself, given to the wrong key.
fn read(key: &str, path: &Path) -> anyhow::Result<Vec<u8>> {
    let unreadable =
        |error| anyhow!("cannot read {key}: {error}; name a file that rollcall's user may read");
    let about = fs::metadata(path).map_err(unreadable)?;
    ensure!(
        about.is_file() && about.len() <= MAX_FILE_BYTES,
        "{key} must be a regular file of at most 1 MiB"
    );
    fs::read(path).map_err(unreadable)
}
