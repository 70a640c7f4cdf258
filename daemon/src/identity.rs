//! What the running config says about this node, for those who ask.

use rollcall_dsp::Profile;

#[derive(Clone, Debug, Default)]
pub struct Identity {
    pub node: Option<u32>,
    /// Who we are and what we listen to, in a line. It holds users' text.
    pub description: String,
    /// `"sim"`, `"soapy"` or `"file"`.
    pub source: &'static str,
    pub sends: bool,
    pub frequency_hz: Option<f64>,
    pub air: Profile,
}
