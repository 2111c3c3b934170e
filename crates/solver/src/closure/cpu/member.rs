//! One member of a batch on the CPU: its storage, and the order of the passes.

use std::ops::Range;

use num_complex::Complex64;
use tangentflow_formula::Target;

use super::columns::{StripState, store};
use super::passes::{Direction, Loaded, Workspace};
use super::plan::Plan;
use crate::closure::coefficients::{Quadrant, Sensitivity};
use crate::closure::functional::{Observations, Sample, end_to_end};
use crate::closure::scheme::{AdjointStage, STAGES};
use crate::closure::stepper::{Member, TargetFields};
use crate::closure::table::spline_derivative;
use crate::numeric::add_scaled;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::Lanes;
use crate::spectral::{Shells, Spectrum, Wavenumber};

pub struct MemberState<V: Lanes> {
    work: Workspace<V>,
    forward: Loaded<V>,
    backward: Loaded<V>,
    /// For each adjoint and each derivative that is a number's, its sum over the stages.
    numbers: Vec<Vec<f64>>,
    /// Whether the next stage's first pass has been made.
    is_primed: bool,
    has_blown_up: bool,
    pub samples: Vec<Sample>,
}

impl<V: Lanes> MemberState<V> {
    pub fn new(plan: &Plan<V>) -> Self {
        Self {
            work: Workspace::new(plan),
            forward: Loaded::empty(),
            backward: Loaded::empty(),
            numbers: Vec::new(),
            is_primed: false,
            has_blown_up: false,
            samples: Vec::new(),
        }
    }

    pub fn load(&mut self, plan: &Plan<V>, member: &Member) {
        let (coefficients, adjoints) = (member.coefficients, plan.capacity.adjoints);
        let decay: Vec<f64> =
            if plan.has_damping { plan.system.decay(&coefficients.damping).collect() } else { Vec::new() };
        self.work
            .strips
            .iter_mut()
            .zip(&plan.strips)
            .for_each(|(state, strip)| state.load(plan, strip, member, &decay));
        self.work.load_tables(plan, coefficients);
        self.forward = Loaded::new(plan, &plan.program.forward, 0, coefficients);
        if adjoints > 0 {
            self.backward = Loaded::new(plan, &plan.program.backward, adjoints, coefficients);
            self.numbers = vec![vec![0.0; plan.program.backward.derivatives.len()]; adjoints];
        }
        self.samples.clear();
        (self.is_primed, self.has_blown_up) = (false, false);
    }

    pub fn advance(
        &mut self,
        plan: &Plan<V>,
        member: &Member,
        steps: Range<usize>,
        observe: bool,
        record: bool,
        is_shared: bool,
    ) {
        let (code, routine) = (&plan.forward, &plan.forward.routine);
        let direction = Direction { plan, schedule: &plan.program.forward, code, adjoints: 0, is_shared };
        if !std::mem::replace(&mut self.is_primed, true) {
            let inputs = self.forward.inputs(code, 0.0);
            self.work.column_pass(direction, &|state, strip, lines| {
                state.run(plan, strip, inputs, &routine.first[0], lines)
            });
        }
        self.samples.reserve(steps.len());
        for step in steps {
            let is_observed = observe && (step + 1).is_multiple_of(plan.system.stride);
            let first_entry = record.then(|| STAGES * (step % plan.capacity.schedule.tape_steps));
            if first_entry == Some(0) {
                self.work.strips.iter_mut().for_each(|strip| store(&mut strip.tape, 0, &strip.state));
            }
            // A flow that has blown up repeats its last sample, and costs nothing more.
            for number in 0..if self.has_blown_up { 0 } else { STAGES } {
                let unsteady = plan.system.forcing_at(member.clock, step, number);
                if number == 1 && plan.system.needs_mirroring() {
                    self.work.strips[0].mirror(plan.strips[0].height);
                }
                self.work.run_middle(direction, &mut self.forward, 0.0);
                let inputs = self.forward.inputs(code, 0.0);
                self.work.column_pass(direction, &|state, strip, lines| {
                    state.run(plan, strip, inputs, &routine.last[0], lines);
                    state.update(plan, strip, number, lines, unsteady.as_ref());
                    state.run(plan, strip, inputs, &routine.first[0], lines);
                    if let Some(first_entry) = first_entry {
                        store(&mut state.tape, first_entry + number + 1, &state.state);
                    }
                    if is_observed && number == STAGES - 1 {
                        state.observe(plan, strip, member.reference.at(step + 1));
                    }
                });
            }
            for view in (0..plan.views.len()).filter(|_| is_observed) {
                let sample: Sample = std::array::from_fn(|index| {
                    self.work.strips.iter().map(|strip| strip.samples[view][index]).sum()
                });
                self.has_blown_up |= !sample.iter().all(|value| value.is_finite());
                self.samples.push(sample);
            }
        }
    }

    pub fn reverse(
        &mut self,
        plan: &Plan<V>,
        reference: TargetFields,
        steps: Range<usize>,
        sources: &[Observations],
        is_shared: bool,
    ) {
        let Some(code) = &plan.backward else { return };
        let direction =
            Direction { plan, schedule: &plan.program.backward, code, adjoints: sources.len(), is_shared };
        self.is_primed = false;
        let mut unfinished: Option<&AdjointStage> = None;
        for step in steps.rev() {
            let first_entry = STAGES * (step % plan.capacity.schedule.tape_steps);
            for (number, stage) in plan.adjoint_stages.iter().enumerate() {
                let loaded = &self.backward;
                self.work.column_pass(direction, &|state, strip, lines| {
                    if let Some(unfinished) = unfinished {
                        state.finish_adjoint(
                            plan,
                            strip,
                            loaded.inputs(code, unfinished.quadrature),
                            unfinished,
                            lines,
                        );
                    }
                    if number == 0 {
                        state.add_sources(
                            plan,
                            strip,
                            [first_entry + STAGES, step + 1],
                            sources,
                            reference.at(step + 1),
                        );
                    }
                    state.begin_adjoint(
                        plan,
                        strip,
                        loaded.inputs(code, stage.quadrature),
                        stage,
                        first_entry,
                        lines,
                    );
                });
                if let Some(finished) = unfinished.replace(stage) {
                    self.add_numbers(direction, finished);
                }
                self.work.run_middle(direction, &mut self.backward, stage.quadrature);
            }
        }
        if let Some(stage) = unfinished {
            let inputs = self.backward.inputs(code, stage.quadrature);
            self.work.column_pass(direction, &|state, strip, lines| {
                state.finish_adjoint(plan, strip, inputs, stage, lines)
            });
            self.add_numbers(direction, stage);
        }
    }

    /// Adds a finished `stage`'s share to the derivatives of the numbers.
    fn add_numbers(&mut self, direction: Direction<V>, stage: &AdjointStage) {
        self.work.evaluate(direction, &direction.code.routine.afterwards, &mut self.backward);
        for (sums, values) in self.numbers.iter_mut().zip(&self.backward.uniforms) {
            for (sum, derivative) in sums.iter_mut().zip(&direction.schedule.derivatives) {
                *sum += stage.quadrature * values[derivative.node];
            }
        }
    }

    pub fn save(&mut self, slot: usize) {
        self.work.strips.iter_mut().for_each(|strip| store(&mut strip.checkpoints, slot, &strip.state));
    }

    pub fn restore(&mut self, slot: usize) {
        for StripState { state, checkpoints, .. } in &mut self.work.strips {
            let length = state.len();
            state.copy_from_slice(&checkpoints[slot * length..][..length]);
        }
        self.is_primed = false;
    }

    /// The strip, the index in it and the lane of a kept mode, in a `layer` or a view.
    fn locate(&self, plan: &Plan<V>, layer: usize, wavenumber: Wavenumber) -> (&StripState<V>, usize, usize) {
        let (strip, lane) = (wavenumber.x as usize / V::COUNT, wavenumber.x as usize % V::COUNT);
        (
            &self.work.strips[strip],
            layer * plan.strips[strip].length + (wavenumber.y + plan.strips[strip].height as i64) as usize,
            lane,
        )
    }

    fn spectrum(&self, plan: &Plan<V>, modes: impl Fn(&StripState<V>) -> &[Complex<V>]) -> Spectrum {
        Spectrum::layered(plan.system.physics.layers(), plan.system.cutoff, |layer, wavenumber| {
            let (strip, index, lane) = self.locate(plan, layer, wavenumber);
            Complex64::new(modes(strip)[index].re.lane(lane), modes(strip)[index].im.lane(lane))
        })
    }

    pub fn state(&self, plan: &Plan<V>) -> Spectrum {
        self.spectrum(plan, |strip| &strip.state)
    }

    pub fn inject(&mut self, plan: &Plan<V>, cotangent: &Spectrum) {
        for (state, strip) in self.work.strips.iter_mut().zip(&plan.strips) {
            let lambdas = state.adjoints[0]
                .state
                .iter_mut()
                .zip(strip.state_of(cotangent, plan.system.physics.layers()));
            lambdas.for_each(|(lambda, cotangent)| *lambda = *lambda + cotangent);
        }
    }

    pub fn summed_spectrum(&self, plan: &Plan<V>) -> Shells {
        let cutoff = plan.system.observed.cutoff;
        let power = |view: usize, wavenumber: Wavenumber| {
            let (strip, index, lane) = self.locate(plan, view, wavenumber);
            strip.power[index].lane(lane)
        };
        end_to_end((0..plan.views.len()).map(|view| Spectrum::shells_of(cutoff, |k| power(view, k))))
    }

    /// What an `adjoint` has gathered for the derivative with this `number`.
    fn gathered(&self, plan: &Plan<V>, adjoint: usize, number: usize) -> Vec<f64> {
        match plan.program.backward.derivatives[number].target {
            Target::Number(_) => vec![self.numbers[adjoint][number]],
            Target::Kernel(_) => {
                let entry = |mode: Wavenumber| {
                    let (strip, lane) = (mode.x as usize / V::COUNT, mode.x as usize % V::COUNT);
                    let sums = self
                        .work
                        .strips
                        .get(strip)
                        .map(|strip| &strip.adjoints[adjoint].correlations[number]);
                    sums.and_then(|sums| sums.get(mode.y as usize))
                        .map_or(0.0, |sum| mode.multiplicity() * sum.lane(lane))
                };
                Quadrant::of(plan.system.grid).wavenumbers().map(entry).collect()
            }
            Target::Curve(_) => spline_derivative(self.mean_on_grid(plan, adjoint, number).as_chunks().0),
            Target::Network(_) => self.mean_on_grid(plan, adjoint, number),
        }
    }

    fn mean_on_grid(&self, plan: &Plan<V>, adjoint: usize, number: usize) -> Vec<f64> {
        let mut mean = vec![0.0; self.work.bands[0].gathered[adjoint][number].len()];
        for band in &self.work.bands {
            add_scaled(&mut mean, 1.0 / plan.system.grid.pow(2) as f64, &band.gathered[adjoint][number]);
        }
        mean
    }

    pub fn derivatives(&self, plan: &Plan<V>) -> Vec<Sensitivity> {
        let (schedule, cutoff, is_driven) =
            (&plan.program.backward, plan.system.cutoff, plan.capacity.is_driven);
        let damping = |adjoint: usize, mode: Wavenumber| {
            let located = mode.is_kept(cutoff).then(|| self.locate(plan, 0, mode));
            located.map_or(0.0, |(strip, index, lane)| {
                mode.multiplicity() * strip.adjoints[adjoint].damping[index].lane(lane)
            })
        };
        let sensitivity = |adjoint: usize| {
            let mut sensitivity = Sensitivity {
                tendency: is_driven.then(|| self.spectrum(plan, |strip| &strip.adjoints[adjoint].tendency)),
                initial: is_driven.then(|| self.spectrum(plan, |strip| &strip.adjoints[adjoint].state)),
                damping: Spectrum::wavenumbers(cutoff)
                    .take_while(|_| plan.has_damping)
                    .map(|mode| damping(adjoint, mode))
                    .collect(),
                ..Sensitivity::default()
            };
            for derivative in &schedule.derivatives {
                sensitivity.add(derivative, &self.gathered(plan, adjoint, schedule.sink_of(derivative.node)));
            }
            sensitivity
        };
        (0..plan.capacity.adjoints).map(sensitivity).collect()
    }
}
