//! What a member's passes work on, and those of them that lie in the middle of a stage.

use rayon::prelude::*;
use tangentflow_formula::{Derivative, Id, Node, Schedule};

use super::code::{Code, SymbolTable};
use super::columns::StripState;
use super::lookup::Cubics;
use super::modes::Inputs;
use super::network::Perceptron;
use super::plan::{Plan, Strip, gathered_length};
use super::routine::{Phase, RowPass};
use super::rows::{Band, RowJob, SharedLines};
use crate::closure::coefficients::{Coefficients, Quadrant};
use crate::closure::table::CELLS;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::{Lanes, Real};

/// One of a stage's two directions.
#[derive(Clone, Copy)]
pub struct Direction<'a, V: Lanes> {
    pub plan: &'a Plan<V>,
    pub schedule: &'a Schedule,
    pub code: &'a Code<V>,
    /// None going forward.
    pub adjoints: usize,
    /// Whether the threads share each pass.
    pub is_shared: bool,
}

/// A member's coefficients, for one direction.
pub struct Loaded<V> {
    multipliers: Vec<SymbolTable<V>>,
    /// For each adjoint, or for none, the value of each uniform node.
    pub uniforms: Vec<Vec<f64>>,
}

pub struct Workspace<V: Lanes> {
    pub strips: Vec<StripState<V>>,
    /// The values between the passes: by strip, then by line, then by y.
    lines: Vec<Complex<V>>,
    tables: Vec<Cubics<V::Real>>,
    networks: Vec<Perceptron<V::Real>>,
    pub bands: Vec<Band>,
}

impl<V: Lanes> Loaded<V> {
    pub fn empty() -> Self {
        Self { multipliers: Vec::new(), uniforms: Vec::new() }
    }

    pub fn new(plan: &Plan<V>, schedule: &Schedule, adjoints: usize, coefficients: &Coefficients) -> Self {
        let quadrant = Quadrant::of(plan.system.grid);
        let table = |&multiplier| {
            let entries = coefficients.multiplier(multiplier, quadrant);
            plan.widest.table(plan.zero, |mode| entries[quadrant.index(mode)])
        };
        Self {
            multipliers: schedule.multipliers.iter().map(table).collect(),
            uniforms: vec![schedule.constant_values(&coefficients.numbers); adjoints.max(1)],
        }
    }

    pub fn inputs<'a>(&'a self, code: &'a Code<V>, quadrature: f64) -> Inputs<'a, V> {
        Inputs { code, multipliers: &self.multipliers, uniforms: &self.uniforms, quadrature }
    }
}

impl<V: Lanes> Workspace<V> {
    pub fn new(plan: &Plan<V>) -> Self {
        let adjoints = plan.capacity.adjoints;
        let gathered = |derivative: &Derivative| vec![0.0; gathered_length(&plan.system, derivative)];
        let band = |number: usize| Band {
            sums: vec![0.0; plan.blocks_of(number).len() * adjoints.max(1) * plan.sums],
            gathered: (0..adjoints)
                .map(|_| plan.program.backward.derivatives.iter().map(gathered).collect())
                .collect(),
        };
        Self {
            strips: plan.strips.iter().map(|strip| StripState::new(plan, strip)).collect(),
            lines: vec![Complex::both(plan.zero); plan.strips.len() * plan.lines * plan.column_stride],
            tables: vec![[[Real::of(0.0); 4]; CELLS + 1]; plan.system.model.curves()],
            networks: Vec::new(),
            bands: (0..plan.bands).map(band).collect(),
        }
    }

    /// Takes the curves' tables and the networks' weights, and clears their derivatives.
    pub fn load_tables(&mut self, plan: &Plan<V>, coefficients: &Coefficients) {
        for (table, source) in self.tables.iter_mut().zip(&coefficients.tables) {
            table.iter_mut().zip(&source.0).for_each(|(cubic, source)| *cubic = source.map(Real::of));
        }
        let networks = plan.system.model.networks().iter().zip(&coefficients.networks);
        self.networks = networks.map(|(network, weights)| Perceptron::new(network, weights)).collect();
        self.bands.iter_mut().flat_map(|band| &mut band.gathered).flatten().for_each(|sums| sums.fill(0.0));
    }

    #[allow(clippy::type_complexity)]
    pub fn column_pass(
        &mut self,
        direction: Direction<V>,
        work: &(dyn Fn(&mut StripState<V>, &Strip<V>, &mut [Complex<V>]) + Sync),
    ) {
        let (plan, length) = (direction.plan, direction.plan.lines * direction.plan.column_stride);
        if direction.is_shared {
            let strips =
                self.strips.par_iter_mut().zip(&plan.strips).zip(self.lines.par_chunks_exact_mut(length));
            strips.with_max_len(1).for_each(|((state, strip), lines)| work(state, strip, lines));
        } else {
            let strips = self.strips.iter_mut().zip(&plan.strips).zip(self.lines.chunks_exact_mut(length));
            strips.for_each(|((state, strip), lines)| work(state, strip, lines));
        }
    }

    fn row_pass(&mut self, direction: Direction<V>, pass: &RowPass, inputs: Inputs<V>) {
        let job = RowJob {
            plan: direction.plan,
            pass,
            inputs,
            tables: &self.tables,
            networks: &self.networks,
            adjoints: direction.adjoints,
        };
        let lines = SharedLines::new(&mut self.lines);
        // SAFETY: each band is visited once.
        let work = |(number, band): (usize, &mut Band)| unsafe { lines.transform_band(job, number, band) };
        if direction.is_shared {
            self.bands.par_iter_mut().with_max_len(1).enumerate().for_each(work);
        } else {
            self.bands.iter_mut().enumerate().for_each(work);
        }
    }

    /// The passes between a stage's first and its last.
    pub fn run_middle(&mut self, direction: Direction<V>, loaded: &mut Loaded<V>, quadrature: f64) {
        let Direction { plan, code, adjoints, .. } = direction;
        for phase in &code.routine.middle {
            let inputs = loaded.inputs(code, quadrature);
            match phase {
                Phase::Rows(pass) => self.row_pass(direction, pass, inputs),
                Phase::Columns(steps) => self.column_pass(direction, &|state, strip, lines| match adjoints {
                    0 => state.run(plan, strip, inputs, &steps[0], lines),
                    _ => state.run_backward(plan, strip, inputs, steps, lines),
                }),
                Phase::Uniform(nodes) => self.evaluate(direction, nodes, loaded),
            }
        }
    }

    /// Finishes the sums among the uniform `nodes`, in a fixed order, and evaluates the others.
    pub fn evaluate(&self, direction: Direction<V>, nodes: &[Id], loaded: &mut Loaded<V>) {
        let Direction { plan, schedule, code, .. } = direction;
        let per_block = plan.sums * plan.capacity.adjoints.max(1);
        for (adjoint, values) in loaded.uniforms.iter_mut().enumerate() {
            for &id in nodes {
                let place = || {
                    let first = if schedule.is_adjoint(id) { adjoint * plan.sums } else { 0 };
                    first + code.routine.sums.iter().take_while(|&&sum| sum != id).count()
                };
                values[id] = match schedule.graph[id] {
                    Node::Inner(..) => {
                        let strips =
                            self.strips.iter().take(schedule.extent(schedule.reach(id)) / V::COUNT + 1);
                        strips.map(|strip| strip.sums[place()]).sum()
                    }
                    Node::Mean(_) => {
                        let blocks = self.bands.iter().flat_map(|band| band.sums.chunks(per_block));
                        blocks.map(|sums| sums[place()]).sum::<f64>() / plan.system.grid.pow(2) as f64
                    }
                    _ => schedule.graph.evaluate(id, values, &[]),
                };
            }
        }
    }
}
