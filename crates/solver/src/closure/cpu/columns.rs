//! The forward column pass, on one strip.

use std::f64::consts::PI;

use tangentflow_formula::{Derivative, Target};

use super::modes::{Columns, Inputs};
use super::plan::{Plan, Strip};
use super::routine::ModeStep;
use crate::closure::functional::Sample;
use crate::closure::scheme::{STAGES, Stage};
use crate::closure::stepper::Member;
use crate::spectral::Spectrum;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::{Lanes, Real};

/// Everything that one flow keeps for one strip.
pub struct StripState<V> {
    pub state: Vec<Complex<V>>,
    /// R of the stage before.
    pub carry: Vec<Complex<V>>,
    /// |ŵ|², summed over the observed steps.
    pub power: Vec<V>,
    /// The rate of decay, if the model adds to the strip's own.
    pub decay: Vec<V>,
    /// The forcing with the extra tendency, if the flow is driven.
    pub forcing: Vec<Complex<V>>,
    pub sample: Sample,
    pub tape: Vec<Complex<V>>,
    pub checkpoints: Vec<Complex<V>>,
    pub adjoints: Vec<AdjointModes<V>>,
    /// The entry of the tape about which the present backward stage is linearised, and for the continuous
    /// adjoint the state that takes its place.
    pub linearised: usize,
    pub blended: Vec<Complex<V>>,
    /// The strip's share of each `Inner` node: by adjoint, then by sum.
    pub sums: Vec<f64>,
}

pub struct AdjointModes<V> {
    /// λ
    pub state: Vec<Complex<V>>,
    pub carry: Vec<Complex<V>>,
    /// What R′ᵀ acts on.
    pub operand: Vec<Complex<V>>,
    /// For each derivative that is a kernel's, its sums at k_y ≥ 0.
    pub correlations: Vec<Vec<V>>,
    /// Filled at the first source.
    pub spectral_weights: Vec<V>,
    /// The derivative with respect to each mode's rate of decay, if the model damps.
    pub damping: Vec<V>,
    /// That with respect to the extra tendency, if the flow is driven.
    pub tendency: Vec<Complex<V>>,
}

impl<V: Lanes> AdjointModes<V> {
    pub fn new(plan: &Plan<V>, strip: &Strip<V>) -> Self {
        let (length, height) = (strip.length, plan.widest.heights[strip.number]);
        let correlation = |derivative: &Derivative| {
            vec![plan.zero; if matches!(derivative.target, Target::Kernel(_)) { height + 1 } else { 0 }]
        };
        let zeros = vec![Complex::both(plan.zero); length];
        Self {
            state: zeros.clone(),
            operand: zeros.clone(),
            correlations: plan.program.backward.derivatives.iter().map(correlation).collect(),
            tendency: if plan.capacity.is_driven { zeros.clone() } else { Vec::new() },
            carry: zeros,
            spectral_weights: Vec::with_capacity(length),
            damping: vec![plan.zero; usize::from(plan.has_damping) * length],
        }
    }

    pub fn clear(&mut self, zero: V) {
        self.state.fill(Complex::both(zero));
        self.carry.fill(Complex::both(zero));
        self.spectral_weights.clear();
        self.damping.fill(zero);
        self.correlations.iter_mut().for_each(|sums| sums.fill(zero));
        self.tendency.fill(Complex::both(zero));
    }
}

/// Stores a state at `entry` of a list of states, which grows into its reserved space.
pub fn store<V: Copy>(list: &mut Vec<Complex<V>>, entry: usize, state: &[Complex<V>]) {
    match list.get_mut(entry * state.len()..(entry + 1) * state.len()) {
        Some(slot) => slot.copy_from_slice(state),
        None => list.extend_from_slice(state),
    }
}

impl<V: Lanes> StripState<V> {
    pub fn new(plan: &Plan<V>, strip: &Strip<V>) -> Self {
        let (length, schedule) = (strip.length, plan.capacity.schedule);
        let zeros = vec![Complex::both(plan.zero); length];
        Self {
            power: vec![plan.zero; length],
            sample: [0.0; 4],
            decay: Vec::new(),
            forcing: Vec::new(),
            tape: Vec::with_capacity((schedule.tape_steps * STAGES + 1) * length),
            checkpoints: Vec::with_capacity(schedule.checkpoints * length),
            adjoints: (0..plan.capacity.adjoints).map(|_| AdjointModes::new(plan, strip)).collect(),
            linearised: 0,
            blended: Vec::new(),
            sums: vec![0.0; plan.sums * plan.capacity.adjoints.max(1)],
            carry: zeros.clone(),
            state: zeros,
        }
    }

    /// `decay` is empty unless the model damps.
    pub fn load(&mut self, plan: &Plan<V>, strip: &Strip<V>, member: &Member, decay: &[f64]) {
        self.forcing.clear();
        if let Some(tendency) = &member.coefficients.tendency {
            self.forcing.extend((0..strip.length).map(|index| strip.modes_of(tendency, index)));
            self.forcing.iter_mut().zip(&strip.forcing).for_each(|(total, own)| *total = *total + *own);
        }
        self.decay.clear();
        if plan.has_damping {
            self.decay.extend(strip.symbol(plan.system.cutoff, decay));
        }
        self.state
            .iter_mut()
            .enumerate()
            .for_each(|(index, modes)| *modes = strip.modes_of(member.initial, index));
        self.carry.fill(Complex::both(plan.zero));
        self.power.fill(plan.zero);
        self.adjoints.iter_mut().for_each(|adjoint| adjoint.clear(plan.zero));
    }

    /// Runs `steps` of the forward routine.
    pub fn run(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        inputs: Inputs<V>,
        steps: &[ModeStep],
        lines: &mut [Complex<V>],
    ) {
        let (state, sums) = (&self.state, &mut self.sums);
        Columns {
            plan,
            strip,
            inputs,
            adjoint: 0,
            state,
            cotangent: &[],
            lines,
            sums,
            correlations: &mut [],
        }
        .run(steps);
    }

    /// Finishes a `stage` with the rate that is in the `lines`.
    #[inline(never)]
    pub fn update(&mut self, plan: &Plan<V>, strip: &Strip<V>, stage: &Stage, lines: &[Complex<V>]) {
        let decay = if plan.has_damping { &self.decay } else { &strip.decay };
        let forcing = if plan.capacity.is_driven { &self.forcing } else { &strip.forcing };
        let (rates, stage) = (&lines[plan.forward.routine.rate.index * plan.column_stride..], *stage);
        plan.zero.accelerated(
            #[inline(always)]
            || {
                for (index, ((state, carry), &decay)) in
                    self.state.iter_mut().zip(&mut self.carry).zip(decay).enumerate()
                {
                    let mut rate = rates[strip.row(index, plan.system.grid)];
                    if let Some(forcing) = forcing.get(index) {
                        rate = rate + *forcing;
                    }
                    plan.update(&stage, decay, state, carry, rate);
                }
            },
        );
    }

    /// For the first strip; `System::needs_mirroring` says why.
    pub fn mirror(&mut self, height: usize) {
        let (below, above) = self.state.split_at_mut(height);
        for (below, above) in below.iter_mut().rev().zip(&above[1..]) {
            V::reals_mut(std::slice::from_mut(&mut below.re))[0] = Real::of(above.re.lane(0));
            V::reals_mut(std::slice::from_mut(&mut below.im))[0] = Real::of(-above.im.lane(0));
        }
    }

    /// The strip's share of each integral, by Parseval's identity.
    #[inline(never)]
    pub fn observe(&mut self, plan: &Plan<V>, strip: &Strip<V>, reference: Option<&Spectrum>) {
        self.sample = [0.0; 4];
        if strip.observed.is_empty() {
            return;
        }
        plan.zero.accelerated(
            #[inline(always)]
            || {
                let mut sums = [plan.zero; 4];
                for (index, (state, summed)) in self.state.iter().zip(&mut self.power).enumerate() {
                    let (squared, inverse_squared) = strip.squared(index);
                    let power = state.squared_norm() * strip.observed[index];
                    *summed = *summed + power;
                    sums[0] = power.mul_add(inverse_squared, sums[0]);
                    sums[1] = power + sums[1];
                    sums[2] = power.mul_add(squared, sums[2]);
                    if let Some(reference) = reference {
                        sums[3] = sums[3] + (*state - strip.modes_of(reference, index)).squared_norm();
                    }
                }
                for (total, sum) in self.sample.iter_mut().zip(sums) {
                    *total = 2.0 * PI * PI * strip.total(sum);
                }
            },
        );
    }
}
