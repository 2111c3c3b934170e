//! The forward column pass, on one strip.

use std::f64::consts::PI;

use super::plan::{Mode, Plan, Strip};
use crate::closure::functional::Sample;
use crate::closure::scheme::{STAGES, Stage};
use crate::closure::stepper::Member;
use crate::closure::terms::points::Fields;
use crate::spectral::Spectrum;
use crate::spectral::complex::Complex;
use crate::spectral::lanes::Lanes;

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
}

pub struct AdjointModes<V> {
    /// λ
    pub state: Vec<Complex<V>>,
    pub carry: Vec<Complex<V>>,
    /// Filled at the first source.
    pub spectral_weights: Vec<V>,
    /// The derivative with respect to each mode's rate of decay, if the model damps.
    pub damping: Vec<V>,
    /// That with respect to the extra tendency, if the flow is driven.
    pub tendency: Vec<Complex<V>>,
}

impl<V: Lanes> AdjointModes<V> {
    pub fn new(plan: &Plan<V>, length: usize) -> Self {
        let zeros = vec![Complex::both(plan.zero); length];
        Self {
            state: zeros.clone(),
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

/// The modes of the fields that the model's products need.
#[inline(always)]
pub fn spread<V: Lanes>(plan: &Plan<V>, mode: &Mode<V>, vorticity: Complex<V>, lines: &mut [Complex<V>]) {
    let (stride, stream) = (plan.column_stride, vorticity.times(mode.inverse_squared));
    if plan.fields == Fields::Velocity {
        lines[mode.row] = stream.times_i(mode.ky);
        lines[stride + mode.row] = stream.times_i(-mode.kx);
        return;
    }
    lines[mode.row] = vorticity.times_i(mode.kx);
    lines[stride + mode.row] = vorticity.times_i(mode.ky);
    lines[2 * stride + mode.row] = stream;
    if plan.fields == Fields::Strain {
        lines[3 * stride + mode.row] = stream.times(mode.stretching());
        lines[4 * stride + mode.row] = stream.times(mode.shear());
    }
}

/// R without the forcing and β: the divergence of the flux, or without one Basdevant's form,
/// −u·∇w = (∂yy − ∂xx)(uv) + ∂xy(u² − v²).
#[inline(always)]
fn gather<V: Lanes>(plan: &Plan<V>, mode: &Mode<V>, lines: &[Complex<V>]) -> Complex<V> {
    let (first, second) = (lines[mode.row], lines[plan.column_stride + mode.row]);
    let rate = match plan.fields {
        Fields::Velocity => first.times(mode.shear()).plus(second, mode.kx * mode.ky),
        _ => first.times_i(mode.kx).plus_i(second, mode.ky),
    };
    rate.times(plan.normalisation(mode))
}

impl<V: Lanes> StripState<V> {
    pub fn new(plan: &Plan<V>, strip: &Strip<V>) -> Self {
        let (length, schedule) = (strip.length(), plan.capacity.schedule);
        let zeros = vec![Complex::both(plan.zero); length];
        Self {
            power: vec![plan.zero; length],
            sample: [0.0; 4],
            decay: Vec::new(),
            forcing: Vec::new(),
            tape: Vec::with_capacity((schedule.tape_steps * STAGES + 1) * length),
            checkpoints: Vec::with_capacity(schedule.checkpoints * length),
            adjoints: (0..plan.capacity.adjoints).map(|_| AdjointModes::new(plan, length)).collect(),
            carry: zeros.clone(),
            state: zeros,
        }
    }

    /// `decay` is empty unless the model damps.
    pub fn load(&mut self, plan: &Plan<V>, strip: &Strip<V>, member: &Member, decay: &[f64]) {
        self.forcing.clear();
        if let Some(tendency) = &member.coefficients.tendency {
            self.forcing.extend((0..strip.length()).map(|index| strip.modes_of(tendency, index)));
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

    /// Finishes `stage`, if given, from the products in `lines`, and begins the next.
    #[inline(never)]
    pub fn advance(
        &mut self,
        plan: &Plan<V>,
        strip: &Strip<V>,
        stage: Option<&Stage>,
        lines: &mut [Complex<V>],
    ) {
        let decay = if plan.has_damping { &self.decay } else { &strip.decay };
        let forcing = if plan.capacity.is_driven { &self.forcing } else { &strip.forcing };
        plan.zero.accelerated(
            #[inline(always)]
            || {
                if stage.is_some() {
                    for line in 0..2 {
                        plan.column_to_modes(strip, lines, line);
                    }
                }
                for (index, (state, carry)) in self.state.iter_mut().zip(&mut self.carry).enumerate() {
                    let mode = plan.mode(strip, index);
                    if let Some(stage) = stage {
                        let mut rate = gather(plan, &mode, lines).plus_i(*state, plan.rossby(&mode));
                        if let Some(forcing) = forcing.get(index) {
                            rate = rate + *forcing;
                        }
                        plan.update(stage, decay[index], state, carry, rate);
                    }
                    spread(plan, &mode, *state, lines);
                }
                for line in 0..plan.fields.count() {
                    plan.column_to_grid(strip, lines, line);
                }
            },
        );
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
                    let mode = plan.mode(strip, index);
                    let power = state.squared_norm() * strip.observed[index];
                    *summed = *summed + power;
                    sums[0] = power.mul_add(mode.inverse_squared, sums[0]);
                    sums[1] = power + sums[1];
                    sums[2] = power.mul_add(mode.squared, sums[2]);
                    if let Some(reference) = reference {
                        sums[3] = sums[3] + (*state - strip.modes_of(reference, index)).squared_norm();
                    }
                }
                for (total, sum) in self.sample.iter_mut().zip(sums) {
                    let unpaired = if strip.first == 0 { sum.lane(0) } else { 0.0 };
                    *total = 2.0 * PI * PI * (2.0 * sum.total() - unpaired);
                }
            },
        );
    }
}
