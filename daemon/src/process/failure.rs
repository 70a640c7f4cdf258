//! The ways a command can fail, and the exit status of each.

use std::process::ExitCode;

pub use rollcall_node::label::printable;

/// Why a command did not succeed.
#[derive(Debug)]
pub enum Failure {
    /// The command line or the configuration is wrong, so trying again cannot help.
    BadCall(anyhow::Error),
    /// Anything else, such as a busy port or a lost radio.
    Other(anyhow::Error),
}

impl Failure {
    pub fn bad_call(error: impl Into<anyhow::Error>) -> Self {
        Self::BadCall(error.into())
    }

    pub fn exit_code(&self) -> ExitCode {
        match self {
            Self::BadCall(_) => ExitCode::from(2),
            Self::Other(_) => ExitCode::FAILURE,
        }
    }

    /// The error and its causes, on one line.
    pub fn line(&self) -> String {
        let (Self::BadCall(error) | Self::Other(error)) = self;
        printable(&format!("{error:#}"))
    }
}

impl From<anyhow::Error> for Failure {
    fn from(error: anyhow::Error) -> Self {
        Self::Other(error)
    }
}
