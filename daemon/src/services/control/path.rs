//! Where the control socket is, by rules that the daemon and its clients share.

use std::env;
use std::fs::{self, DirBuilder};
use std::io::ErrorKind;
use std::net::SocketAddr;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::ensure;
use rustix::process::geteuid;

use crate::config::Config;

/// The socket's name in a service's own directory.
const FILE_NAME: &str = "control.sock";
/// The config of `rollcall.service`. That of `rollcall@NAME.service` is `NAME.toml` beside it.
pub const SYSTEM_CONFIG: &str = "/etc/rollcall/rollcall.toml";

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SocketPath {
    /// Named in the config.
    Chosen(PathBuf),
    /// In the directory that systemd made for the service.
    Service(PathBuf),
    /// In a directory of the user's own.
    Personal(PathBuf),
}

impl SocketPath {
    /// Where a daemon with `config`, started as this process was, has its socket.
    pub fn of(config: &Config) -> Option<Self> {
        let service = || Some(directory_in("RUNTIME_DIRECTORY")?.join(FILE_NAME));
        (config.control.socket.clone().map(Self::Chosen))
            .or_else(|| service().map(Self::Service))
            .or_else(|| personal(config.http.listen).map(Self::Personal))
    }

    /// Where the packaged unit that reads the config at `path` has its socket, if there is one.
    pub fn of_unit(path: &Path) -> Option<Self> {
        let system = Path::new(SYSTEM_CONFIG);
        if path.parent() != system.parent() {
            return None;
        }
        let name = path.file_name()?.to_str()?.strip_suffix(".toml")?;
        let directory = match path == system {
            true => PathBuf::from("/run/rollcall"),
            false => PathBuf::from(format!("/run/rollcall-{name}")),
        };
        Some(Self::Service(directory.join(FILE_NAME)))
    }

    pub fn path(&self) -> &Path {
        let (Self::Chosen(path) | Self::Service(path) | Self::Personal(path)) = self;
        path
    }

    /// Makes the user's own directory, if that is where the socket goes.
    pub fn prepare(&self) -> anyhow::Result<()> {
        let Some(directory) = self.personal_directory() else {
            return Ok(());
        };
        match DirBuilder::new().mode(0o700).create(directory) {
            Err(error) if error.kind() != ErrorKind::AlreadyExists => return Err(error.into()),
            _ => ensure!(self.is_trusted(), "its directory is not ours alone"),
        }
        Ok(())
    }

    /// In `/tmp`, anybody could have made our directory before we did.
    pub fn is_trusted(&self) -> bool {
        self.personal_directory().is_none_or(|directory| {
            fs::symlink_metadata(directory).is_ok_and(|found| {
                found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o022 == 0
            })
        })
    }

    fn personal_directory(&self) -> Option<&Path> {
        match self {
            Self::Personal(path) => path.parent(),
            _ => None,
        }
    }
}

/// Named for the HTTP address, which no two daemons can share. Port 0 does not tell daemons apart.
fn personal(listen: SocketAddr) -> Option<PathBuf> {
    let directory = match directory_in("XDG_RUNTIME_DIR") {
        Some(runtime) => runtime.join("rollcall"),
        None => env::temp_dir().join(format!("rollcall-{}", geteuid().as_raw())),
    };
    let name = format!("{}-{}.sock", listen.ip(), listen.port());
    (listen.port() != 0).then(|| directory.join(name))
}

/// The first directory that an environment variable lists.
fn directory_in(variable: &str) -> Option<PathBuf> {
    let first = env::split_paths(&env::var_os(variable)?).next();
    first.filter(|directory| directory.is_absolute())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_packaged_units_make_the_directories_that_clients_look_in() {
        for unit in [
            include_str!("../../../../deploy/systemd/rollcall.service"),
            include_str!("../../../../deploy/systemd/rollcall@.service"),
        ] {
            let unit = unit.replace("%i", "roof");
            let after = |key| unit.split_once(key).unwrap().1.lines().next().unwrap();
            let place = SocketPath::of_unit(Path::new(after(" run --config "))).unwrap();
            let expected = format!("/run/{}/control.sock", after("\nRuntimeDirectory="));
            assert_eq!(place.path(), Path::new(&expected));
        }
        assert_eq!(SocketPath::of_unit(Path::new("/srv/rollcall.toml")), None);
    }
}
