//! TLS, logins, and that no credential is ever shown.

use std::io::{Read, Write};
use std::net::TcpListener;

use super::broker::Site;
use super::{CONNECTED, OPEN, config, table};
use crate::support::{Daemon, Scratch, finish, light_network, rollcall};

/// Part of every credential here. Digits, so that it can also be written without quotes.
const SECRET: &str = "73914628";
const TLS: &str = "certfile broker.pem\nkeyfile broker.key\ncafile root.pem";

fn certified_site() -> Site {
    let site = Site::new();
    site.certify("root", None);
    site.certify("broker", Some("root"));
    site
}

fn over_tls(site: &Site, more: &str) -> String {
    light_network("", "") + &table(site, "mqtts", more)
}

fn wait_for_warning(daemon: &Daemon, warning: &str) {
    daemon.wait_for(warning, |daemon| daemon.log().find(warning));
    assert_eq!(daemon.metric(CONNECTED), Some(0.0));
}

fn assert_shows_no_secret(daemon: Daemon) {
    let pages = ["/metrics", "/api/v1/status"].map(|route| daemon.get(route));
    let finished = daemon.terminate();
    let shown = format!("{pages:?} {} {}", finished.stdout, finished.stderr);
    // Bare digits could turn up in any measurement.
    assert!(!shown.contains(&format!("-{SECRET}-")), "{shown}");
}

#[test]
fn a_login_is_checked_and_a_mended_password_file_is_picked_up() {
    let site = Site::new();
    site.run(&format!(
        "mosquitto_passwd -c -b users user-{SECRET}-a right-{SECRET}-b"
    ));
    let broker = site.start("password_file users");
    let subscriber = broker.subscribe();
    let login =
        |password: &str| config(&site, &format!("username = 'user-{SECRET}-a'\n{password}"));

    site.scratch
        .write("password", format!("wrong-{SECRET}-b\n"));
    let daemon = site.scratch.start(&login("password_file = 'password'"));
    wait_for_warning(&daemon, "refuses our login");
    site.scratch
        .write("password", format!("\u{feff}right-{SECRET}-b\r\n"));
    subscriber.wait_until("online");
    assert_shows_no_secret(daemon);
    subscriber.wait_until("offline");

    let daemon = site
        .scratch
        .start(&login(&format!("password = 'right-{SECRET}-b'")));
    subscriber.wait_until("online");
    assert_shows_no_secret(daemon);
}

#[test]
fn a_server_that_echoes_the_login_does_not_get_it_logged() {
    let site = Site::new();
    let listener = TcpListener::bind(site.address).unwrap();
    let daemon = site.scratch.start(&config(
        &site,
        &format!("username = 'a'\npassword = 'x-{SECRET}-y'"),
    ));
    std::thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            let mut bytes = [0; 512];
            while let Ok(count @ 1..) = client.read(&mut bytes) {
                let _ = client.write_all(&bytes[..count]);
            }
        }
    });
    wait_for_warning(&daemon, "does not answer as an MQTT broker");
    assert_shows_no_secret(daemon);
}

#[test]
fn a_broker_is_trusted_by_the_systems_roots_or_ours_alone() {
    let site = certified_site();
    site.certify("other", None);
    let _broker = site.start(&format!("{OPEN}\n{TLS}"));
    let start = |system: &str, more: &str| {
        let mut command = site.scratch.run_command(&over_tls(&site, more));
        command.env("SSL_CERT_FILE", site.scratch.path().join(system));
        Daemon::spawn(command.env_remove("SSL_CERT_DIR"))
    };
    for (system, more) in [("root.pem", ""), ("other.pem", "ca_file = 'root.pem'")] {
        start(system, more).wait_for_metric(CONNECTED, |connected| connected == 1.0);
    }
    for (system, more) in [("other.pem", ""), ("root.pem", "ca_file = 'other.pem'")] {
        wait_for_warning(&start(system, more), "UnknownIssuer");
    }
}

#[test]
fn a_broker_that_shows_a_root_or_wants_tls_gets_its_remedy_named() {
    let site = certified_site();
    let _broker = site.start(&format!("{OPEN}\ncertfile root.pem\nkeyfile root.key"));
    let trusting = over_tls(&site, "ca_file = 'root.pem'");
    wait_for_warning(&site.scratch.start(&trusting), "CA:FALSE");
    wait_for_warning(&site.scratch.start(&config(&site, "")), "mqtts://");
}

#[test]
fn a_broker_that_asks_for_a_certificate_gets_ours() {
    let site = certified_site();
    site.certify("gateway", Some("root"));
    let broker = site.start(&format!("{OPEN}\n{TLS}\nrequire_certificate true"));
    let trust = "ca_file = 'root.pem'";
    wait_for_warning(
        &site.scratch.start(&over_tls(&site, trust)),
        "cannot connect",
    );

    let ours = format!("{trust}\ncertificate_file = 'gateway.pem'\nkey_file = 'gateway.key'");
    let _daemon = site.scratch.start(&over_tls(&site, &ours));
    broker.subscribe().wait_for_table(&[2, 5]);
}

#[test]
fn check_opens_no_file_and_run_refuses_a_bad_one() {
    let site = certified_site();
    site.scratch
        .write("two-lines", format!("{SECRET}\n{SECRET}\n"));
    let pair = |key: &str| {
        format!("ca_file = 'root.pem'\ncertificate_file = 'broker.pem'\nkey_file = '{key}'")
    };
    let login = |file: &str| format!("username = 'a'\npassword_file = '{file}'");
    for (lines, fault) in [
        (login(SECRET), "cannot read password_file"),
        (login("two-lines"), "one line"),
        (login("."), "regular file"),
        (
            "ca_file = 'root.key'".into(),
            "ca_file must hold certificates",
        ),
        (pair("two-lines"), "key_file must hold a private key"),
        (pair("root.key"), "of the key in key_file"),
    ] {
        let refusal = finish(&mut site.scratch.run_command(&over_tls(&site, &lines)));
        refusal.assert_refused(1, &["[mqtt]", fault]);
        assert!(!refusal.stderr.contains(SECRET), "{refusal:?}");
        let path = site.scratch.path().join("rollcall.toml");
        finish(rollcall().args(["check", "--config"]).arg(path)).assert_success();
    }
}

#[test]
fn a_bad_table_is_refused_without_quoting_it() {
    let scratch = Scratch::new();
    for (text, fault) in [
        (
            "mqtt = 'mqtt://a:SECRET@localhost'",
            "mqtt: expected a table",
        ),
        (
            "[mqtt]\ntopic = 'a'\nbroker = 'mqtt://a:SECRET@localhost'",
            ":3: mqtt.broker: credentials",
        ),
        (
            "[mqtt]\ntopic = 'a'\nbroker = 'mqtt://a:SECRET'",
            "mqtt://HOST",
        ),
        ("[mqtt]\ntopic = 'a'\nbroker = 'localhost'", "mqtt://HOST"),
        ("[mqtt]\nbroker = 'mqtt://localhost'", "missing key `topic`"),
        (
            "[mqtt]\nbroker = 'mqtt://localhost'\ntopic = 'a/#'",
            ":3: [mqtt] topic",
        ),
        (
            "[mqtt]\nbroker = 'mqtt://localhost'\ntopic = \"a\\u0000\"",
            "printable",
        ),
        (
            "START password = SECRET",
            ":4: mqtt.password: expected a string",
        ),
        ("START password = SECRETSECRETSECRET", ":4: "),
        ("START password = SECRET.5", "expected a string"),
        ("START password = aSECRET", ":4: "),
        ("START password = \"SECRET", ":4: "),
        ("START password = \"\\SECRET\"", ":4: "),
        ("START pasword = 'SECRET'", "unknown key"),
        ("START detections = 'SECRET'", "expected a boolean"),
        ("START password = 'SECRET'", "username is needed"),
        ("START password = 'SECRET'\npassword_file = 'a'", "keep one"),
        ("START username = ''", "username must be"),
        ("START client_id = ''", "client_id must be"),
        ("START ca_file = 'a'", "mqtts://"),
        ("START key_file = 'a'", "go together"),
    ] {
        let text = text.replace(
            "START",
            "[mqtt]\nbroker = 'mqtt://localhost'\ntopic = 'a'\n",
        );
        let path = scratch.write("bad.toml", text.replace("SECRET", SECRET));
        let refusal = finish(rollcall().args(["check", "--config"]).arg(path));
        refusal.assert_refused(2, &[fault]);
        assert!(!refusal.stderr.contains(SECRET), "{refusal:?}");
    }
}
