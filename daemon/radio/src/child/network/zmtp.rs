//! ZMTP 3.0 with no security, as far as a PUB and a SUB socket need it.
//!
//! The `zeromq` crate reserves whatever length a peer claims, so it cannot keep to a limit on memory.

use std::io::{Read, Write};

use anyhow::{Context, Result, ensure};

use super::{receive, receive_array, send};

const MAX_MESSAGE_BYTES: u64 = 16 << 20;
/// A frame's flags.
const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
/// A PING has two bytes of time to live, and then up to 16 for the PONG to give back.
const PING: &[u8] = b"\x04PING";
const PONG: &[u8] = b"\x04PONG";

#[derive(Clone, Copy)]
pub enum Role {
    Publisher,
    Subscriber,
}

pub struct Socket<R, W> {
    reader: R,
    writer: W,
    frame: Vec<u8>,
}

impl<R: Read, W: Write> Socket<R, W> {
    /// Greets the peer, which must have the other role.
    pub fn start(mut reader: R, mut writer: W, role: Role) -> Result<Self> {
        let (own, other, block) = match role {
            Role::Publisher => (b"PUB", b"SUB", "ZMQ SUB source"),
            Role::Subscriber => (b"SUB", b"PUB", "ZMQ PUB sink"),
        };
        let mut greeting = [0; 64];
        greeting[..16].copy_from_slice(b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL");
        send(&mut writer, &greeting)?;
        let [first, .., last, version] = receive_array::<11>(&mut reader)?;
        ensure!(
            first == 0xff && last & 1 == 1 && version >= 3,
            "its server does not speak ZeroMQ 4 or later; check radio.address and radio.source"
        );
        let rest = receive_array::<53>(&mut reader)?;
        ensure!(
            rest[1..].starts_with(b"NULL\0"),
            "its server asks for a password or a key"
        );
        let frame = Vec::new();
        let mut socket = Self {
            reader,
            writer,
            frame,
        };
        socket.write_frame(
            COMMAND,
            &[b"\x05READY\x0bSocket-Type\0\0\0\x03", &own[..]].concat(),
        )?;
        let flags =
            (socket.read_frame()).with_context(|| format!("its server may be no {block}"))?;
        let has_role = socket.frame.windows(3).any(|word| word == other);
        ensure!(flags & COMMAND != 0 && has_role, "its server is no {block}");
        Ok(socket)
    }

    /// The last frame of the next message. A sink's key comes in one before it.
    pub fn read(&mut self) -> Result<&[u8]> {
        loop {
            let flags = self.read_frame()?;
            if flags & (MORE | COMMAND) == 0 {
                return Ok(&self.frame);
            }
            if let Some([_, _, context @ ..]) = self.frame.strip_prefix(PING)
                && flags & COMMAND != 0
            {
                self.write_frame(COMMAND, &[PONG, &context[..context.len().min(16)]].concat())?;
            }
        }
    }

    pub fn write(&mut self, message: &[u8]) -> Result<()> {
        self.write_frame(0, message)
    }

    /// Returns its flags.
    fn read_frame(&mut self) -> Result<u8> {
        let [flags] = receive_array(&mut self.reader)?;
        ensure!(
            flags <= MORE | LONG | COMMAND,
            "its server sent what is no ZeroMQ frame"
        );
        let length = match flags & LONG {
            0 => u8::from_be_bytes(receive_array(&mut self.reader)?).into(),
            _ => u64::from_be_bytes(receive_array(&mut self.reader)?),
        };
        ensure!(
            length <= MAX_MESSAGE_BYTES,
            "it sent a message of {length} bytes, and the limit is 16 MiB"
        );
        self.frame.resize(length as usize, 0);
        receive(&mut self.reader, &mut self.frame).map(|()| flags)
    }

    fn write_frame(&mut self, flags: u8, body: &[u8]) -> Result<()> {
        let frame = match u8::try_from(body.len()) {
            Ok(length) => [&[flags, length], body].concat(),
            Err(_) => [
                &[flags | LONG][..],
                &(body.len() as u64).to_be_bytes(),
                body,
            ]
            .concat(),
        };
        send(&mut self.writer, &frame)
    }
}
