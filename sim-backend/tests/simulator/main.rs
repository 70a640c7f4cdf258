//! The simulator through its public interface, against closed forms.

mod clocks;
mod deployment;
mod impairments;
mod interferers;
mod network;
mod samples;
mod settings;
mod transmitters;

use num_complex::Complex64;
use rollcall_dsp::{Complex32, Profile};
use rollcall_sim::{Gateway, Settings, Simulator, Transmission};

const GATEWAY_ID: u32 = 3;

fn gateway(sample_rate: f64) -> Gateway {
    let mut gateway = Gateway::new(sample_rate);
    gateway.id = Some(GATEWAY_ID);
    gateway
}

fn parse(scenario: &str) -> Settings {
    toml::from_str(scenario).unwrap()
}

fn profile(air: &str) -> Profile {
    toml::from_str(air).unwrap()
}

fn simulator_on(air: &str, sample_rate: f64, scenario: &str) -> Simulator {
    Simulator::new(&parse(scenario), &profile(air), &gateway(sample_rate)).unwrap()
}

/// The default profile at 1 Msps.
fn simulator(scenario: &str) -> Simulator {
    simulator_on("", 1e6, scenario)
}

fn read(simulator: &mut Simulator, count: usize) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; count];
    simulator.read(&mut samples);
    samples
}

/// The bursts that start in the next `count` samples.
fn truth(simulator: &mut Simulator, count: usize) -> Vec<Transmission> {
    read(simulator, count);
    simulator.drain_truth().collect()
}

fn widen(z: Complex32) -> Complex64 {
    Complex64::new(z.re.into(), z.im.into())
}

fn mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let values: Vec<f64> = values.into_iter().collect();
    values.iter().sum::<f64>() / values.len() as f64
}

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    let message = format!("{value} is not {expected} within {tolerance}");
    assert!((value - expected).abs() <= tolerance, "{message}");
}

/// For 500 values or more, the tolerances are over three standard errors.
#[track_caller]
fn assert_uniform(values: &[f64]) {
    assert!(values.len() >= 500 && values.iter().all(|x| (0.0..=1.0).contains(x)));
    assert_near(mean(values.iter().copied()), 0.5, 0.045);
    assert_near(
        mean(values.iter().map(|x| (x - 0.5).powi(2))),
        1.0 / 12.0,
        0.012,
    );
}
