//! The native half of the Python package. `rollcall/__init__.py` shapes the results.

mod job;
mod network;
mod receiver;
mod settings;
mod stream;
mod synthesis;
mod warnings;

use pyo3::prelude::*;

/// The samples that are converted, simulated or received in one go.
const CHUNK_SAMPLES: usize = 1 << 18;

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("MAX_CHIPS", rollcall_dsp::Signatures::MAX_CHIPS)?;
    module.add("CHUNK_SAMPLES", CHUNK_SAMPLES)?;
    module.add_class::<settings::Settings>()?;
    module.add_class::<receiver::Receiver>()?;
    module.add_function(wrap_pyfunction!(receiver::read_file, module)?)?;
    module.add_function(wrap_pyfunction!(network::simulate_network, module)?)?;
    module.add_function(wrap_pyfunction!(synthesis::signature, module)?)?;
    module.add_function(wrap_pyfunction!(synthesis::beacon, module)?)?;
    module.add_function(wrap_pyfunction!(synthesis::simulate, module)?)
}
