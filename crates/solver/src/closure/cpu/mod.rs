//! The CPU stepper.
//!
//! A stage alternates two kinds of pass. A column pass transforms along y, with SIMD lanes across k_x, and only
//! for the k_x that a value has; the last one of a stage also begins the next. A row pass transforms along x, runs
//! the pointwise instructions and transforms back, with lanes across y, so no field on the grid reaches memory.
//! Work is cut up by the grid alone, so results do not depend on the number of threads.

mod adjoint;
mod allocation;
mod code;
mod columns;
mod elementary;
mod instructions;
mod lookup;
mod member;
mod modes;
mod network;
mod observation;
mod passes;
mod plan;
mod pointwise;
mod routine;
mod rows;
mod selection;
mod vectors;

use std::ops::Range;
use std::sync::Arc;

use rayon::ThreadPool;
use rayon::prelude::*;
use tangentflow_formula::Program;

use self::member::MemberState;
use self::plan::{Plan, is_shared};
use super::coefficients::Sensitivity;
use super::functional::{Observations, Sample};
use super::network::WEIGHTS_PER_STAGE;
use super::stepper::{Capacity, Footprint, Member, Stepper};
use super::system::System;
use crate::Result;
use crate::engine::Engine;
use crate::spectral::instructions::{InstructionSet, WithLanes, dispatch};
use crate::spectral::lanes::Lanes;
use crate::spectral::{Shells, Spectrum};

/// Grid points times steps in one call: some tens of milliseconds.
const WORK_PER_CALL: usize = 1 << 22;
/// From here on one flow keeps every thread busy, and several would only fight over the cache.
const SMALLEST_LONE_GRID: usize = 512;

struct CpuStepper<V: Lanes> {
    plan: Plan<V>,
    pool: Arc<ThreadPool>,
    flows: Vec<MemberState<V>>,
    members: usize,
}

pub fn open(
    engine: &Engine,
    widest: InstructionSet,
    system: &System,
    capacity: Capacity,
) -> Result<Box<dyn Stepper>> {
    struct Open<'a>(&'a Engine, &'a System, Arc<Program>, Capacity);
    impl WithLanes for Open<'_> {
        type Output = Box<dyn Stepper>;
        fn build<V: Lanes>(self, zero: V) -> Box<dyn Stepper> {
            let pool = self.0.pool.clone();
            Box::new(CpuStepper {
                plan: Plan::new(zero, self.1, self.2, self.3, pool.current_num_threads()),
                pool,
                flows: Vec::new(),
                members: 0,
            })
        }
    }
    Ok(dispatch(widest, engine.precision, Open(engine, system, system.program()?, capacity)))
}

pub fn footprint(engine: &Engine, system: &System, adjoints: usize) -> Result<Footprint> {
    struct Measure;
    impl WithLanes for Measure {
        type Output = [usize; 2];
        fn build<V: Lanes>(self, _: V) -> [usize; 2] {
            [V::COUNT, size_of::<V>()]
        }
    }
    let vector = dispatch(crate::spectral::instruction_set(), engine.precision, Measure);
    let (state, working) = plan::bytes(system, &*system.program()?, adjoints, vector);
    let threads = engine.pool.current_num_threads();
    let members = match (system.grid >= SMALLEST_LONE_GRID, adjoints) {
        (true, _) => 1,
        (false, 0) => 4 * threads,
        (false, _) => threads,
    };
    Ok(Footprint { state_bytes: state as u64, working_bytes: working as u64, members })
}

impl<V: Lanes> CpuStepper<V> {
    /// Runs `work` on every flow. Its last argument says whether to share each pass between threads.
    fn for_each_flow(&mut self, work: impl Fn(&Plan<V>, usize, &mut MemberState<V>, bool) + Sync) {
        let shared = is_shared(self.plan.system.grid, self.members, self.pool.current_num_threads());
        let (plan, flows) = (&self.plan, &mut self.flows[..self.members]);
        self.pool.install(|| {
            flows
                .par_iter_mut()
                .with_max_len(1)
                .enumerate()
                .for_each(|(index, flow)| work(plan, index, flow, shared))
        });
    }

    fn active(&self) -> impl Iterator<Item = &MemberState<V>> {
        self.flows[..self.members].iter()
    }
}

impl<V: Lanes> Stepper for CpuStepper<V> {
    fn steps_per_call(&self) -> usize {
        let system = &self.plan.system;
        (WORK_PER_CALL / system.grid.pow(2) / (1 + system.model.weights() / WEIGHTS_PER_STAGE)).max(1)
    }

    fn load(&mut self, members: &[Member]) -> Result<()> {
        self.members = members.len();
        self.flows.resize_with(self.flows.len().max(members.len()), || MemberState::new(&self.plan));
        self.for_each_flow(|plan, index, flow, _| flow.load(plan, &members[index]));
        Ok(())
    }

    fn advance(
        &mut self,
        members: &[Member],
        steps: Range<usize>,
        observe: bool,
        record: bool,
    ) -> Result<()> {
        self.for_each_flow(|plan, index, flow, shared| {
            flow.advance(plan, &members[index], steps.clone(), observe, record, shared)
        });
        Ok(())
    }

    fn samples(&mut self, _wait: bool) -> Result<Vec<Sample>> {
        let views = self.plan.views.len();
        let steps = self.active().next().map_or(0, |flow| flow.samples.len() / views);
        let of_step =
            |step: usize| self.active().flat_map(move |flow| &flow.samples[step * views..][..views]);
        let samples = (0..steps).flat_map(of_step).copied().collect();
        self.flows.iter_mut().for_each(|flow| flow.samples.clear());
        Ok(samples)
    }

    fn summed_spectra(&mut self) -> Result<Vec<Shells>> {
        Ok(self.active().map(|flow| flow.summed_spectrum(&self.plan)).collect())
    }

    fn states(&mut self) -> Result<Vec<Spectrum>> {
        Ok(self.active().map(|flow| flow.state(&self.plan)).collect())
    }

    fn save(&mut self, slot: usize) -> Result<()> {
        self.flows[..self.members].iter_mut().for_each(|flow| flow.save(slot));
        Ok(())
    }

    fn restore(&mut self, slot: usize) -> Result<()> {
        self.flows[..self.members].iter_mut().for_each(|flow| flow.restore(slot));
        Ok(())
    }

    fn reverse(&mut self, members: &[Member], steps: Range<usize>, sources: &[Observations]) -> Result<()> {
        self.for_each_flow(|plan, index, flow, shared| {
            let adjoints = plan.capacity.adjoints;
            flow.reverse(
                plan,
                members[index].reference,
                steps.clone(),
                &sources[index * adjoints..][..adjoints],
                shared,
            );
        });
        Ok(())
    }

    fn inject(&mut self, cotangents: &[&Spectrum]) -> Result<()> {
        self.for_each_flow(|plan, index, flow, _| flow.inject(plan, cotangents[index]));
        Ok(())
    }

    fn derivatives(&mut self) -> Result<Vec<Sensitivity>> {
        Ok(self.active().flat_map(|flow| flow.derivatives(&self.plan)).collect())
    }
}
