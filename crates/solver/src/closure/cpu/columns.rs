//! The forward column pass, on one strip.

use tangentflow_formula::{Derivative, Target};

use super::modes::{Columns, Inputs};
use super::plan::{Plan, Strip};
use super::routine::ModeStep;
use crate::closure::functional::Sample;
use crate::closure::scheme::STAGES;
use crate::closure::stepper::Member;
use crate::spectral::Spectrum;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::{Lanes, Real};

/// Everything that one flow keeps for one strip.
pub struct StripState<V> {
    pub state: Vec<Complex<V>>,
    /// R of the stage before.
    pub carry: Vec<Complex<V>>,
    /// Each view's |ŵ|², summed over the observed steps.
    pub power: Vec<V>,
    /// The rate of decay, if the model adds to the strip's own.
    pub decay: Vec<V>,
    /// The forcing with the extra tendency, if the flow is driven.
    pub forcing: Vec<Complex<V>>,
    pub samples: Vec<Sample>,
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
        let (length, height) = (strip.size, plan.widest.heights[strip.number]);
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
            spectral_weights: Vec::with_capacity(plan.views.len() * strip.length),
            damping: vec![plan.zero; usize::from(plan.has_damping) * strip.length],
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
        let (length, schedule) = (strip.size, plan.capacity.schedule);
        let zeros = vec![Complex::both(plan.zero); length];
        Self {
            power: vec![plan.zero; plan.views.len() * strip.length],
            samples: vec![[0.0; 4]; plan.views.len()],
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
        let layers = plan.system.physics.layers();
        self.forcing.clear();
        if let Some(tendency) = &member.coefficients.tendency {
            self.forcing.extend(strip.state_of(tendency, layers));
            self.forcing.iter_mut().zip(&strip.forcing).for_each(|(total, own)| *total = *total + *own);
        }
        self.decay.clear();
        if plan.has_damping {
            self.decay.extend(strip.symbol(plan.system.cutoff, decay));
        }
        self.state.splice(.., strip.state_of(member.initial, layers));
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

    /// Finishes the stage with this `number`, with the rates that are in the `lines`.
    #[inline(never)]
    pub fn update(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        number: usize,
        lines: &[Complex<V>],
        unsteady: Option<&Spectrum>,
    ) {
        let decay = if plan.has_damping { &self.decay } else { &strip.decay };
        let forcing = if plan.capacity.is_driven { &self.forcing } else { &strip.forcing };
        let (stage, sponge) =
            (plan.stages[number], if number == STAGES - 1 { &strip.sponge[..] } else { &[] });
        for (layer, slot) in plan.forward.routine.rates.iter().enumerate() {
            let (rates, own) = (&lines[slot.index * plan.column_stride..], strip.layer(layer));
            let forcing = forcing.get(own.clone()).unwrap_or_default();
            let unsteady =
                unsteady.filter(|forcing| layer == 0 && strip.number * V::COUNT <= forcing.cutoff());
            let (states, carries) = (&mut self.state[own.clone()], &mut self.carry[own]);
            plan.zero.accelerated(
                #[inline(always)]
                || {
                    for (index, ((state, carry), &decay)) in
                        states.iter_mut().zip(carries).zip(decay).enumerate()
                    {
                        let mut rate = rates[strip.row(index, plan.system.grid)];
                        if let Some(forcing) = forcing.get(index) {
                            rate = rate + *forcing;
                        }
                        if let Some(forcing) = unsteady {
                            rate = rate + strip.modes_of(forcing, 0, index);
                        }
                        plan.update(&stage, decay, state, carry, rate);
                    }
                    for (state, &factor) in states.iter_mut().zip(sponge) {
                        *state = state.times(factor);
                    }
                },
            );
        }
    }

    /// For the first strip; `System::needs_mirroring` says why.
    pub fn mirror(&mut self, height: usize) {
        let halves = self.state.chunks_mut(2 * height + 1).map(|layer| layer.split_at_mut(height));
        for (below, above) in halves.flat_map(|(below, above)| below.iter_mut().rev().zip(&above[1..])) {
            V::reals_mut(std::slice::from_mut(&mut below.re))[0] = Real::of(above.re.lane(0));
            V::reals_mut(std::slice::from_mut(&mut below.im))[0] = Real::of(-above.im.lane(0));
        }
    }
}
