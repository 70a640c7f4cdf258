//! Makes the socket's file, and removes it, without harming anything else at that path.

use std::fs::{self, Metadata, Permissions};
use std::io::{self, ErrorKind};
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

use crate::config::control::check_path;

/// The daemon's user and group may connect.
const MODE: u32 = 0o660;
const BACKLOG: i32 = 128;

pub struct Socket {
    pub file: SocketFile,
    pub listener: UnixListener,
}

impl Socket {
    pub fn claim(path: &Path) -> anyhow::Result<Self> {
        check_path(path)?;
        let address = SocketAddrUnix::new(path)?;
        remove_if_dead(path, &address)?;
        let socket = new_socket()?;
        net::bind(&socket, &address)?;
        let file = SocketFile {
            path: path.into(),
            inode: inode(&fs::symlink_metadata(path)?),
        };
        // Nobody can connect before `listen`, so the mode that the umask gave never counts.
        fs::set_permissions(path, Permissions::from_mode(MODE))?;
        net::listen(&socket, BACKLOG)?;
        let listener = socket.into();
        Ok(Self { file, listener })
    }
}

fn new_socket() -> io::Result<OwnedFd> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket = net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None);
    Ok(socket?)
}

/// A daemon that was killed leaves its socket behind.
fn remove_if_dead(path: &Path, address: &SocketAddrUnix) -> anyhow::Result<()> {
    let found = match fs::symlink_metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(()),
        found => found?,
    };
    ensure!(
        found.file_type().is_socket(),
        "something that is not a socket is there"
    );
    match net::connect(new_socket()?, address) {
        Err(Errno::CONNREFUSED) => Ok(fs::remove_file(path)?),
        Ok(()) | Err(Errno::AGAIN) => bail!("another program is listening there"),
        Err(error) => Err(error.into()),
    }
}

/// Removes the file when dropped, unless another has taken its place.
pub struct SocketFile {
    path: PathBuf,
    inode: (u64, u64),
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|found| inode(&found) == self.inode) {
            // If it stays, the next daemon finds it dead.
            let _ = fs::remove_file(&self.path);
        }
    }
}

fn inode(metadata: &Metadata) -> (u64, u64) {
    (metadata.dev(), metadata.ino())
}
