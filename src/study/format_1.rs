//! The stored types as version 1 laid them out. That format had no field names, so these must never
//! change. The types that they borrow cannot grow either until they are copied here.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::Precision;
use crate::closure::functional::Sample;
use crate::closure::statistics::Statistics;
use crate::optimize::{Derivatives, Iterate, Solves, StopReason, Values};
use crate::spectral::Spectrum;

/// setup.state
#[derive(Serialize, Deserialize)]
pub struct RunSetup {
    identity: BTreeMap<String, String>,
    precision: Precision,
    setup: Option<Setup>,
}

#[derive(Serialize, Deserialize)]
struct Setup {
    target: Target,
    s_max: f64,
    initial: Vec<f64>,
    leith: Option<f64>,
}

#[derive(Serialize, Deserialize)]
struct Target {
    windows: [Vec<Window>; 3],
    free_run: Option<Window>,
    end: [Spectrum; 2],
}

#[derive(Serialize, Deserialize)]
struct Window {
    start_time: f64,
    initial: Spectrum,
    target: Observations,
    reference: Vec<Spectrum>,
    statistics: Statistics,
}

#[derive(Serialize, Deserialize)]
struct Observations {
    samples: Vec<Sample>,
    spectrum: Vec<f64>,
}

/// optimizer.state
#[derive(Serialize, Deserialize)]
pub struct History {
    state: State,
    validations: Vec<Validation>,
    unconstrained: Vec<f64>,
    best: usize,
    best_control: Vec<f64>,
    seconds: f64,
}

#[derive(Serialize, Deserialize)]
struct Validation {
    values: Values,
    violation: f64,
}

#[derive(Serialize, Deserialize)]
struct State {
    control: Vec<f64>,
    derivatives: Derivatives,
    history: Vec<Iterate>,
    memory: Memory,
    solves: Solves,
    dead_end: Option<StopReason>,
}

#[derive(Serialize, Deserialize)]
struct Memory {
    pairs: Vec<Pair>,
    direction: Vec<f64>,
    squared_gradient: f64,
    steps: usize,
}

#[derive(Serialize, Deserialize)]
struct Pair {
    step: Vec<f64>,
    change: Vec<f64>,
}

/// A stretch of DNS in the cache.
#[derive(Serialize, Deserialize)]
pub struct Trajectory {
    state: Spectrum,
    initial: Spectrum,
    samples: Vec<Sample>,
    snapshots: Vec<Spectrum>,
    statistics: Statistics,
    summed_spectrum: Vec<f64>,
    has_blown_up: bool,
}
