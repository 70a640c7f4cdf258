//! What the binary would log as warnings, as Python's.

use std::ffi::CString;
use std::fmt::Debug;
use std::sync::mpsc::{Sender, channel};

use pyo3::exceptions::PyUserWarning;
use pyo3::prelude::*;
use tracing::field::Field;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::layer::{Context, Layer, SubscriberExt};

/// Past the frame of `rollcall.detect`, to its caller's.
const STACK_LEVEL: i32 = 2;

struct Collector(Sender<String>);

impl<S: Subscriber> Layer<S> for Collector {
    fn on_event(&self, event: &Event<'_>, _: Context<'_, S>) {
        if *event.metadata().level() == Level::WARN {
            let mut text = String::new();
            event.record(&mut |_: &Field, value: &dyn Debug| text += &format!("{value:?}"));
            // Once the call has returned, there is nobody to tell.
            let _ = self.0.send(text);
        }
    }
}

/// Runs `work`, and then gives its warnings. They may explain its error, so they come even then.
pub fn relaying<T>(py: Python, work: impl FnOnce() -> PyResult<T>) -> PyResult<T> {
    let (sender, warnings) = channel();
    let collector = tracing_subscriber::registry().with(Collector(sender));
    let outcome = tracing::subscriber::with_default(collector, work);
    for text in warnings.try_iter() {
        let text = CString::new(text.replace('\0', "\\0"))?;
        PyErr::warn(py, &py.get_type::<PyUserWarning>(), &text, STACK_LEVEL)?;
    }
    outcome
}
