//! What a heat problem asks of the hardware.

use crate::Monitor;
use crate::config::heat::HeatConfig;
use crate::engine::{Engine, Workload};
use crate::gpu::Shader;
use crate::heat::rod::Rod;
use crate::heat::sweeps::Solver;
use crate::study::timing::{Probe, seconds_per_step};

/// A rod of the problem's size, at rest.
fn blank_rod(config: &HeatConfig, steps: usize) -> Rod {
    Rod {
        domain: config.domain,
        dt: config.duration / config.steps as f64,
        steps,
        conductivity: config.conductivity,
        heat_capacity: config.heat_capacity,
        transfer: 0.0,
        ambient: Default::default(),
        sensor_positions: config.sensors.iter().map(|sensor| sensor.position).collect(),
        initial: vec![0.0; config.intervals + 1],
    }
}

/// One workgroup steps one rod, so only a long rod can be worth a GPU.
pub fn workload(config: &HeatConfig) -> Workload {
    Workload { may_gain_from_gpu: config.intervals >= 4096, ..Workload::default() }
}

pub fn probes<'a>(config: &'a HeatConfig, monitor: &'a dyn Monitor) -> Vec<Probe<'a>> {
    const STEPS: usize = 64;
    let step_seconds = move |engine: &Engine| {
        let mut solver = Solver::new(engine, blank_rod(config, STEPS), 0, 1.0, 1, monitor);
        let solve = |times: usize| {
            (0..times).try_for_each(|_| solver.solve(&[&[0.0; STEPS + 1]], None, &mut |_, _, _| {}).map(drop))
        };
        Ok(seconds_per_step(solve)? / STEPS as f64)
    };
    vec![Probe {
        shape: format!("{} intervals", config.intervals),
        steps: config.steps,
        step_seconds: Box::new(step_seconds),
    }]
}

pub fn shaders(config: &HeatConfig) -> Vec<(&'static str, Shader)> {
    vec![("heat", crate::heat::shader(&blank_rod(config, config.steps)))]
}
