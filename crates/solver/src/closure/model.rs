//! A closure: a sum of formulas and a damping, whose coefficients make up one flat control.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use tangentflow_formula::{
    Background, Binding, Declaration, Domain, Equation, Formula, Kind, MOST_LAYERS, Program, Target,
};

use super::coefficients::{Coefficients, Quadrant, Sensitivity};
use super::network::Network;
use super::table::COEFFICIENTS;
use super::terms::AnyTerm;
use super::terms::eddy_viscosity::EddyViscosity;
use super::terms::parameter::{Definition, Parameter};
use super::terms::term::{Guess, Role, Setting, Term};
use crate::Result;
use crate::numeric::scaled;
use crate::spectral::Spectrum;

/// One term's slice of the control.
pub struct Part {
    pub term: AnyTerm,
    pub range: Range<usize>,
    /// The term's value for a unit entry. It makes every term's entries typically as large as the
    /// first one's, and is a power of two, so that values and bounds convert exactly.
    unit: f64,
    /// Its place among the coefficients, unless it is the damping.
    target: Option<Target>,
}

/// A formula, and the parameters that it was parsed with.
#[derive(Clone, Debug)]
pub struct WrittenClosure {
    pub formula: Formula,
    pub parameters: Vec<Definition>,
}

/// With the meaning of each parameter in each layer.
type BoundFormula = (Formula, Vec<[Binding; MOST_LAYERS]>);

#[derive(Default)]
struct Contents {
    parts: Vec<Part>,
    written: Option<WrittenClosure>,
    formulas: Vec<BoundFormula>,
    filter_width: f64,
    /// The kernels, the curves and the networks that are not learned, and their coefficients.
    fixed: Vec<Target>,
    fixed_coefficients: Coefficients,
    /// How many numbers, kernels and curves there are.
    counts: [usize; 3],
    networks: Vec<Network>,
    /// What it has been compiled to, on each domain and in each background.
    programs: Mutex<Vec<(Domain, Background, Arc<Program>)>>,
}

/// Cheap to clone. The default has no terms.
#[derive(Clone, Default)]
pub struct ClosureModel(Arc<Contents>);

impl Part {
    pub fn values(&self, control: &[f64]) -> Vec<f64> {
        scaled(self.unit, &control[self.range.clone()])
    }

    /// Its place among the networks, if it is one.
    pub fn network(&self) -> Option<usize> {
        if let Some(Target::Network(index)) = self.target { Some(index) } else { None }
    }

    /// The formula's parameter, if it is one.
    pub fn parameter(&self) -> Option<&Parameter> {
        self.term.parameter()
    }
}

impl WrittenClosure {
    pub fn parse(text: &str, parameters: Vec<Definition>) -> Result<Self> {
        let declarations: Vec<Declaration> = parameters
            .iter()
            .filter(|definition| definition.is_declared())
            .map(Definition::declaration)
            .collect();
        Ok(Self { formula: Formula::parse(text, &declarations)?, parameters })
    }

    /// For each of the `parameters`, the number of inputs that the formula gives it if it is a network.
    pub fn inputs(&self) -> Vec<usize> {
        let declared = |count: usize| {
            self.parameters[..=count].iter().filter(|definition| definition.is_declared()).count()
        };
        (0..self.parameters.len()).map(|index| self.formula.inputs_of(declared(index) - 1)).collect()
    }
}

impl Contents {
    /// Counts a coefficient in, and returns its place among those of its role.
    fn bind(&mut self, role: Role, network: Option<&Network>) -> Option<(Binding, Target)> {
        let mut next = |list: usize| {
            self.counts[list] += 1;
            self.counts[list] - 1
        };
        match role {
            Role::Number => Some(next(0)).map(|index| (Binding::Number(index), Target::Number(index))),
            Role::Kernel => Some(next(1)).map(|index| (Binding::Kernel(index), Target::Kernel(index))),
            Role::Curve(range) => {
                Some(next(2)).map(|index| (Binding::Curve(index, range), Target::Curve(index)))
            }
            Role::Network => {
                self.networks.extend(network.cloned());
                Some(self.networks.len() - 1).map(|index| (Binding::Network(index), Target::Network(index)))
            }
            Role::Damping => None,
        }
    }

    fn fix(&mut self, parameter: &Parameter) -> Option<Binding> {
        let [low, high] = parameter.bounds(0);
        let values: &[f64] =
            &parameter.definition.initial.iter().map(|value| value.clamp(low, high)).collect::<Vec<f64>>();
        if parameter.role() == Role::Number {
            return Some(Binding::Constant(values[0]));
        }
        let (binding, target) = self.bind(parameter.role(), parameter.definition.network.as_ref())?;
        parameter.load(values, &mut self.fixed_coefficients);
        self.fixed.push(target);
        Some(binding)
    }

    fn learn(&mut self, term: AnyTerm) -> Option<Binding> {
        let (binding, target) = self
            .bind(term.role(), term.parameter().and_then(|parameter| parameter.definition.network.as_ref()))
            .unzip();
        self.formulas.extend(binding.and_then(|binding| own_formula(&*term, binding)));
        let start = self.parts.last().map_or(0, |last| last.range.end);
        let ratio = self.parts.first().map(|first| term.typical() / first.term.typical());
        let unit = ratio.filter(|ratio| ratio.is_normal()).map_or(1.0, |ratio| ratio.log2().round().exp2());
        self.parts.push(Part { range: start..start + term.points().len(), unit, target, term });
        binding
    }
}

/// The formula that a `term` brings, with its `coefficient` and its constants bound.
fn own_formula(term: &dyn Term, coefficient: Binding) -> Option<BoundFormula> {
    let (text, names) = (term.formula()?, term.names());
    let kind = if term.role() == Role::Number { Kind::Number } else { Kind::Curve };
    let constants = names.constants.iter().zip(term.constants()).filter(|(name, _)| text.contains(**name));
    let (declarations, bindings): (Vec<Declaration>, Vec<_>) = constants
        .map(|(name, value)| (*name, Kind::Number, Binding::Constant(value)))
        .chain([(names.symbol[0], kind, coefficient)])
        .map(|(name, kind, binding)| (Declaration { name: name.into(), kind }, [binding; MOST_LAYERS]))
        .unzip();
    Some((Formula::parse(text, &declarations).expect("a term's own formula is sound"), bindings))
}

impl ClosureModel {
    /// The `terms` come first in the control, and then the parameters of the `written` closure that are not fixed.
    /// `strengths` are those of [`Parameter::new`] for each of these, as far as they are known.
    pub fn new(
        setting: &Setting,
        terms: impl IntoIterator<Item = AnyTerm>,
        written: Option<&WrittenClosure>,
        strengths: &[Vec<f64>],
    ) -> Self {
        let mut contents =
            Contents { filter_width: setting.filter.width, written: written.cloned(), ..Contents::default() };
        let definitions = written.map_or(&[][..], |written| &written.parameters);
        let fix = |definition: &Definition| {
            definition.is_fixed.then(|| contents.fix(&Parameter::new(definition, setting, None)))?
        };
        let mut bindings: Vec<Option<Binding>> = definitions.iter().map(fix).collect();
        for term in terms {
            contents.learn(term);
        }
        let learned = definitions.iter().zip(&mut bindings).filter(|(definition, _)| !definition.is_fixed);
        for (index, (definition, binding)) in learned.enumerate() {
            let parameter = Parameter::new(definition, setting, strengths.get(index).map(Vec::as_slice));
            *binding = contents.learn(AnyTerm::Parameter(parameter.into()));
        }
        let mut by_layer: Vec<[Binding; MOST_LAYERS]> = Vec::new();
        for (definition, binding) in definitions.iter().zip(bindings.into_iter().flatten()) {
            match by_layer.last_mut().filter(|_| !definition.is_declared()) {
                Some([_, lower]) => *lower = binding,
                None => by_layer.push([binding; MOST_LAYERS]),
            }
        }
        contents.formulas.extend(written.map(|written| (written.formula.clone(), by_layer)));
        Self(contents.into())
    }

    pub fn parts(&self) -> &[Part] {
        &self.0.parts
    }

    pub fn written(&self) -> Option<&WrittenClosure> {
        self.0.written.as_ref()
    }

    pub fn has_damping(&self) -> bool {
        self.parts().iter().any(|part| part.target.is_none())
    }

    pub fn has_formulas(&self) -> bool {
        !self.0.formulas.is_empty()
    }

    pub fn curves(&self) -> usize {
        self.0.counts[2]
    }

    pub fn networks(&self) -> &[Network] {
        &self.0.networks
    }

    /// The weights of all its networks.
    pub fn weights(&self) -> usize {
        self.networks().iter().map(Network::weights).sum()
    }

    /// About the bytes of one adjoint's derivatives, on a `grid` with a `cutoff`.
    pub fn sensitivity_bytes(&self, grid: usize, cutoff: usize) -> usize {
        let [_, kernels, curves] = self.0.counts;
        let damping = usize::from(self.has_damping()) * Spectrum::length(cutoff);
        size_of::<f64>()
            * (kernels * Quadrant::of(grid).length() + curves * COEFFICIENTS + self.weights() + damping)
    }

    pub fn filter_width(&self) -> f64 {
        self.0.filter_width
    }

    /// The whole explicit rate, compiled.
    pub fn program(&self, domain: Domain, background: Background) -> Result<Arc<Program>> {
        let mut programs = self.0.programs.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((.., program)) = programs.iter().find(|known| (known.0, known.1) == (domain, background))
        {
            return Ok(program.clone());
        }
        let normalisations =
            &Vec::from_iter(self.networks().iter().map(|network| network.normalisation.clone()));
        let program = Arc::new(
            Equation { domain, background, normalisations, formulas: &self.0.formulas, fixed: &self.0.fixed }
                .compile()?,
        );
        programs.push((domain, background, program.clone()));
        Ok(program)
    }

    /// A control at which the closure can be evaluated, for timing it.
    pub fn nominal(&self) -> Vec<f64> {
        let values = |part: &Part| match part.term.guess() {
            Guess::Fixed(values) => values,
            Guess::Calibrated(_) => vec![0.0; part.range.len()],
        };
        self.control(&self.parts().iter().map(values).collect::<Vec<Vec<f64>>>())
    }

    pub fn eddy_viscosity(&self) -> Option<(&Part, &EddyViscosity)> {
        self.parts().iter().find_map(|part| match &part.term {
            AnyTerm::EddyViscosity(term) => Some((part, term.as_ref())),
            _ => None,
        })
    }

    /// The control that holds each term's `values`.
    pub fn control(&self, values: &[Vec<f64>]) -> Vec<f64> {
        self.parts().iter().zip(values).flat_map(|(part, values)| scaled(1.0 / part.unit, values)).collect()
    }

    /// From values to a control, and likewise from a derivative for the control to one for the values.
    pub fn in_units(&self, values: &[f64]) -> Vec<f64> {
        self.parts().iter().flat_map(|part| scaled(1.0 / part.unit, &values[part.range.clone()])).collect()
    }

    /// The size of a typical entry of the control.
    pub fn typical(&self) -> f64 {
        self.parts().first().map_or(0.0, |first| first.term.typical())
    }

    /// The least and the greatest value of each entry.
    pub fn bounds(&self) -> Vec<[f64; 2]> {
        self.parts()
            .iter()
            .flat_map(|part| {
                (0..part.range.len()).map(|point| part.term.bounds(point).map(|bound| bound / part.unit))
            })
            .collect()
    }

    pub fn clipped(&self, control: &[f64]) -> Vec<f64> {
        control.iter().zip(self.bounds()).map(|(entry, [low, high])| entry.clamp(low, high)).collect()
    }

    pub fn coefficients(&self, control: &[f64]) -> Coefficients {
        let mut coefficients = self.0.fixed_coefficients.clone();
        self.parts().iter().for_each(|part| part.term.load(&part.values(control), &mut coefficients));
        coefficients
    }

    /// The transpose of [`Self::coefficients`].
    pub fn pull_back(&self, control: &[f64], sensitivity: &Sensitivity) -> Vec<f64> {
        let own = |part: &Part| match part
            .target
            .map_or(Some(&sensitivity.damping), |target| sensitivity.parameters.get(&target))
        {
            Some(gathered) => scaled(part.unit, &part.term.pull_back(&part.values(control), gathered)),
            None => vec![0.0; part.range.len()],
        };
        self.parts().iter().flat_map(own).collect()
    }

    pub fn riesz(&self, derivative: &[f64]) -> Vec<f64> {
        self.parts().iter().flat_map(|part| part.term.riesz(&derivative[part.range.clone()])).collect()
    }
}
