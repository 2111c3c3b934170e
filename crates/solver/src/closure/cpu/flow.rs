//! One member of a batch on the CPU: its storage, and the order of the passes.

use std::ops::Range;

use num_complex::Complex64;
use rayon::prelude::*;

use super::columns::{StripState, store};
use super::plan::{PieceScratch, Plan, Strip};
use super::products;
use super::rows::SharedLines;
use crate::closure::functional::{Observations, Sample};
use crate::closure::scheme::STAGES;
use crate::closure::stepper::{Member, TargetFields};
use crate::closure::table::{CELLS, spline_derivative};
use crate::closure::terms::points::{Cubics, Piece};
use crate::closure::terms::term::Sensitivity;
use crate::numeric::add_scaled;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::{Lanes, Real};
use crate::spectral::{Shells, Spectrum, Wavenumber};

pub struct MemberState<V: Lanes> {
    strips: Vec<StripState<V>>,
    /// The fields between the two passes: by strip, then by line, then by y.
    lines: Vec<Complex<V>>,
    /// Whether `lines` already holds the next stage's fields.
    is_primed: bool,
    has_blown_up: bool,
    tables: Vec<Cubics<V::Real>>,
    /// The derivative tables: by band of rows, then by term, then by adjoint.
    moments: Vec<Vec<Cubics<f64>>>,
    pub samples: Vec<Sample>,
}

impl<V: Lanes> MemberState<V> {
    pub fn new(plan: &Plan<V>) -> Self {
        Self {
            strips: plan.strips.iter().map(|strip| StripState::new(plan, strip)).collect(),
            lines: vec![Complex::both(plan.zero); plan.strips.len() * plan.lines * plan.column_stride],
            is_primed: false,
            has_blown_up: false,
            tables: vec![[[Real::of(0.0); 4]; CELLS + 1]; plan.fluxes],
            moments: vec![vec![[[0.0; 4]; CELLS + 1]; plan.fluxes * plan.capacity.adjoints]; plan.bands],
            samples: Vec::new(),
        }
    }

    pub fn load(&mut self, plan: &Plan<V>, member: &Member) {
        let decay: Vec<f64> = if plan.has_damping {
            plan.system.decay(&member.coefficients.damping).collect()
        } else {
            Vec::new()
        };
        self.strips
            .iter_mut()
            .zip(&plan.strips)
            .for_each(|(state, strip)| state.load(plan, strip, member, &decay));
        for (table, source) in self.tables.iter_mut().zip(&member.coefficients.tables) {
            table.iter_mut().zip(&source.0).for_each(|(cubic, source)| *cubic = source.map(Real::of));
        }
        self.moments.iter_mut().flatten().for_each(|moments| moments.fill([0.0; 4]));
        self.samples.clear();
        (self.is_primed, self.has_blown_up) = (false, false);
    }

    pub fn advance(
        &mut self,
        plan: &Plan<V>,
        reference: TargetFields,
        steps: Range<usize>,
        observe: bool,
        record: bool,
        shared: bool,
    ) {
        if !std::mem::replace(&mut self.is_primed, true) {
            self.column_pass(plan, shared, |state, strip, lines| state.advance(plan, strip, None, lines));
        }
        self.samples.reserve(steps.len());
        for step in steps {
            let is_observed = observe && (step + 1).is_multiple_of(plan.system.stride);
            let first_entry = record.then(|| STAGES * (step % plan.capacity.schedule.tape_steps));
            if first_entry == Some(0) {
                self.strips.iter_mut().for_each(|strip| store(&mut strip.tape, 0, &strip.state));
            }
            // A flow that has blown up repeats its last sample, and costs nothing more.
            let stages = if self.has_blown_up { &[] } else { &plan.stages[..] };
            for (number, stage) in stages.iter().enumerate() {
                let inputs = 0..plan.fields.count();
                self.row_pass(plan, shared, inputs, 0..2, |tables, _, piece, scratch| {
                    products::forward(plan, tables, piece, scratch)
                });
                self.column_pass(plan, shared, |state, strip, lines| {
                    state.advance(plan, strip, Some(stage), lines);
                    if let Some(first_entry) = first_entry {
                        store(&mut state.tape, first_entry + number + 1, &state.state);
                    }
                    if is_observed && number == STAGES - 1 {
                        state.observe(plan, strip, reference.at(step + 1));
                    }
                });
            }
            if is_observed {
                let sample: Sample =
                    std::array::from_fn(|index| self.strips.iter().map(|strip| strip.sample[index]).sum());
                self.has_blown_up = !sample.iter().all(|value| value.is_finite());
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
        shared: bool,
    ) {
        let (fields, adjoints) = (plan.fields, sources.len());
        self.is_primed = false;
        let mut unfinished = None;
        for step in steps.rev() {
            let first_entry = STAGES * (step % plan.capacity.schedule.tape_steps);
            for (number, stage) in plan.adjoint_stages.iter().enumerate() {
                self.column_pass(plan, shared, |state, strip, lines| {
                    if let Some(unfinished) = unfinished {
                        state.finish_adjoint(plan, strip, unfinished, lines);
                    }
                    if number == 0 {
                        state.add_sources(
                            plan,
                            strip,
                            first_entry + STAGES,
                            step + 1,
                            sources,
                            reference.at(step + 1),
                        );
                    }
                    state.begin_adjoint(plan, strip, stage, first_entry, lines);
                });
                let weight = plan.zero.constant(-stage.quadrature / plan.system.grid.pow(2) as f64);
                self.row_pass(
                    plan,
                    shared,
                    0..fields.count() + 2 * adjoints,
                    (0..adjoints).flat_map(|number| {
                        (0..fields.count()).map(move |field| fields.line_of(number, field, adjoints))
                    }),
                    |tables, moments, piece, scratch| {
                        products::adjoint(plan, weight, tables, moments, piece, scratch)
                    },
                );
                unfinished = Some(stage);
            }
        }
        if let Some(unfinished) = unfinished {
            self.column_pass(plan, shared, |state, strip, lines| {
                state.finish_adjoint(plan, strip, unfinished, lines)
            });
        }
    }

    fn column_pass(
        &mut self,
        plan: &Plan<V>,
        shared: bool,
        work: impl Fn(&mut StripState<V>, &Strip<V>, &mut [Complex<V>]) + Sync,
    ) {
        let length = plan.lines * plan.column_stride;
        if shared {
            let strips =
                self.strips.par_iter_mut().zip(&plan.strips).zip(self.lines.par_chunks_exact_mut(length));
            strips.with_max_len(1).for_each(|((state, strip), lines)| work(state, strip, lines));
        } else {
            let strips = self.strips.iter_mut().zip(&plan.strips).zip(self.lines.chunks_exact_mut(length));
            strips.for_each(|((state, strip), lines)| work(state, strip, lines));
        }
    }

    fn row_pass(
        &mut self,
        plan: &Plan<V>,
        shared: bool,
        inputs: Range<usize>,
        outputs: impl Iterator<Item = usize> + Clone + Sync,
        products: impl Fn(&[Cubics<V::Real>], &mut [Cubics<f64>], Piece<V>, &mut PieceScratch<V>) + Sync,
    ) {
        let (lines, tables) = (SharedLines::new(&mut self.lines), &self.tables);
        let work = |(band, moments): (usize, &mut Vec<Cubics<f64>>)| {
            for block in band * plan.row_blocks / plan.bands..(band + 1) * plan.row_blocks / plan.bands {
                // SAFETY: the bands partition the blocks, and each band is visited once.
                unsafe {
                    lines.transform_block(plan, block, inputs.clone(), outputs.clone(), |piece, scratch| {
                        products(tables, moments, piece, scratch)
                    })
                };
            }
        };
        if shared {
            self.moments.par_iter_mut().with_max_len(1).enumerate().for_each(work);
        } else {
            self.moments.iter_mut().enumerate().for_each(work);
        }
    }

    pub fn save(&mut self, slot: usize) {
        self.strips.iter_mut().for_each(|strip| store(&mut strip.checkpoints, slot, &strip.state));
    }

    pub fn restore(&mut self, slot: usize) {
        for StripState { state, checkpoints, .. } in &mut self.strips {
            let length = state.len();
            state.copy_from_slice(&checkpoints[slot * length..][..length]);
        }
        self.is_primed = false;
    }

    /// The strip, the index in it and the lane of a kept mode.
    fn locate(&self, plan: &Plan<V>, wavenumber: Wavenumber) -> (&StripState<V>, usize, usize) {
        let (strip, lane) = (wavenumber.x as usize / V::COUNT, wavenumber.x as usize % V::COUNT);
        (&self.strips[strip], (wavenumber.y + plan.strips[strip].reach as i64) as usize, lane)
    }

    fn spectrum(&self, plan: &Plan<V>, modes: impl Fn(&StripState<V>) -> &[Complex<V>]) -> Spectrum {
        Spectrum::from_fn(plan.system.cutoff, |wavenumber| {
            let (strip, index, lane) = self.locate(plan, wavenumber);
            Complex64::new(modes(strip)[index].re.lane(lane), modes(strip)[index].im.lane(lane))
        })
    }

    pub fn state(&self, plan: &Plan<V>) -> Spectrum {
        self.spectrum(plan, |strip| &strip.state)
    }

    pub fn inject(&mut self, plan: &Plan<V>, cotangent: &Spectrum) {
        for (state, strip) in self.strips.iter_mut().zip(&plan.strips) {
            let lambdas = state.adjoints[0].state.iter_mut().enumerate();
            lambdas.for_each(|(index, lambda)| *lambda = *lambda + strip.modes_of(cotangent, index));
        }
    }

    pub fn summed_spectrum(&self, plan: &Plan<V>) -> Shells {
        let cutoff = plan.system.observed.cutoff;
        let power = |wavenumber: Wavenumber| {
            let (strip, index, lane) = self.locate(plan, wavenumber);
            strip.power[index].lane(lane)
        };
        Spectrum::shells_of(
            cutoff,
            Spectrum::wavenumbers(cutoff).map(|k| if k.is_kept(cutoff) { power(k) } else { 0.0 }),
        )
    }

    pub fn derivatives(&self, plan: &Plan<V>) -> Vec<Sensitivity> {
        let (adjoints, cutoff) = (plan.capacity.adjoints, plan.system.cutoff);
        let spline = |index: usize| {
            let mut total = vec![[0.0; 4]; CELLS + 1];
            self.moments
                .iter()
                .for_each(|band| add_scaled(total.as_flattened_mut(), 1.0, band[index].as_flattened()));
            spline_derivative(&total)
        };
        let damping = |adjoint: usize, mode: Wavenumber| {
            let located = mode.is_kept(cutoff).then(|| self.locate(plan, mode));
            located.map_or(0.0, |(strip, index, lane)| {
                mode.multiplicity() * strip.adjoints[adjoint].damping[index].lane(lane)
            })
        };
        let sensitivity = |adjoint: usize| Sensitivity {
            tendency: plan
                .capacity
                .is_driven
                .then(|| self.spectrum(plan, |strip| &strip.adjoints[adjoint].tendency)),
            initial: plan
                .capacity
                .is_driven
                .then(|| self.spectrum(plan, |strip| &strip.adjoints[adjoint].state)),
            splines: (0..plan.fluxes).map(|term| spline(term * adjoints + adjoint)).collect(),
            damping: Spectrum::wavenumbers(cutoff)
                .take_while(|_| plan.has_damping)
                .map(|mode| damping(adjoint, mode))
                .collect(),
        };
        (0..adjoints).map(sensitivity).collect()
    }
}
