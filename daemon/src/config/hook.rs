//! The `[hook]` table: a program to run on each change of the neighbor table.

use anyhow::ensure;
use serde::{Deserialize, Serialize};

const MAX_S: f64 = 86_400.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct HookSettings {
    /// The program, and its arguments.
    pub command: Vec<String>,
    pub timeout_s: f64,
}

impl Default for HookSettings {
    fn default() -> Self {
        Self {
            command: Vec::new(),
            timeout_s: 10.0,
        }
    }
}

impl HookSettings {
    pub(super) fn validate(&self) -> anyhow::Result<()> {
        ensure!(
            self.command
                .first()
                .is_some_and(|program| !program.is_empty())
                && !self.command.iter().any(|word| word.contains('\0')),
            "command must be a program and its arguments, as in [\"/usr/bin/logger\", \"-t\", \"links\"]"
        );
        ensure!(
            self.timeout_s > 0.0 && self.timeout_s <= MAX_S,
            "timeout_s is impossible: use more than 0 and at most {MAX_S}"
        );
        Ok(())
    }
}
