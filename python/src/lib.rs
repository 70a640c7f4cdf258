//! The native half of the Python package. Settings come as JSON, and `rollcall/__init__.py` shapes the results.

mod network;
mod receiver;
mod settings;
mod synthesis;
mod warnings;

use pyo3::prelude::*;

/// Samples between two looks for Ctrl-C: some tens of milliseconds of work.
const CHUNK_SAMPLES: usize = 1 << 18;

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add_class::<receiver::Receiver>()?;
    module.add_function(wrap_pyfunction!(receiver::read_file, module)?)?;
    module.add_function(wrap_pyfunction!(network::simulate_network, module)?)?;
    module.add_function(wrap_pyfunction!(synthesis::signature, module)?)?;
    module.add_function(wrap_pyfunction!(synthesis::beacon, module)?)?;
    module.add_function(wrap_pyfunction!(synthesis::simulate, module)?)
}
