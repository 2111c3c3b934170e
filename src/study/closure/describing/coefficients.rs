//! A closure's terms: in figures, in fields.nc and in the summary.

use super::parameters;
use crate::closure::model::{ClosureModel, Part};
use crate::closure::terms::Kind;
use crate::io::netcdf_out::Dataset;
use crate::numeric::spaced;
use crate::report::figure::{Axis, Figure, Plot, Role};
use crate::study::summary::TermSummary;

/// The eddy viscosity is shown as ν(s), and every other term as its coefficient.
fn others(model: &ClosureModel) -> impl Iterator<Item = &Part> {
    model
        .parts()
        .iter()
        .filter(|part| part.term.names() != Kind::EddyViscosity.names() && part.parameter().is_none())
}

pub fn eddy_viscosity(
    model: &ClosureModel,
    control: &[f64],
    label: &str,
    guess: Option<&[f64]>,
    leith: Option<f64>,
) -> Option<Plot> {
    let (part, term) = model.eddy_viscosity()?;
    let (ansatz, mut plot) =
        (term.ansatz, Plot::new(Axis::linear("√s = |∇ω|"), Axis::linear("eddy viscosity ν")));
    let roots = spaced(0.0, ansatz.s_max.sqrt(), 400);
    let curve = |plot: Plot, label: &str, role: Role, phi: &dyn Fn(f64) -> f64| {
        plot.line(
            label,
            role,
            roots.clone(),
            roots.iter().map(|root| ansatz.scale(root * root) * phi(root * root / ansatz.s_max)),
        )
    };
    if let Some(leith) = leith {
        plot = curve(plot, "Leith", Role::Baseline(0), &|_| leith);
    }
    let guess =
        guess.map(|guess| part.values(guess)).filter(|guess| guess.iter().any(|&phi| Some(phi) != leith));
    for (label, role, values) in
        [("initial guess", Role::Baseline(1), guess), (label, Role::Own(0), Some(part.values(control)))]
    {
        if let Some(table) = values.map(|values| term.basis.table(&values)) {
            plot = curve(plot, label, role, &|sigma| table.at(sigma));
        }
    }
    Some(plot)
}

pub fn figures(model: &ClosureModel, control: &[f64], label: &str, guess: Option<&[f64]>) -> Vec<Figure> {
    let figure = |part: &Part| {
        let (names, count) = (part.term.names(), part.range.len());
        // A constant is drawn as a level line.
        let points = if count == 1 { vec![0.0, 1.0] } else { part.term.points().to_vec() };
        let lowest = (0..count).map(|point| part.term.bounds(point)[0]).collect();
        let curves = [
            ("lower bound", Role::Baseline(2), lowest),
            ("initial guess", Role::Baseline(1), guess.map(|guess| part.values(guess)).unwrap_or_default()),
            (label, Role::Own(0), part.values(control)),
        ];
        let empty = Plot::new(
            Axis::linear(names.variable.unwrap_or("the same at every scale")),
            Axis::linear(names.symbol[1]),
        );
        let plot = curves.into_iter().fold(empty, |plot, (label, role, values)| {
            plot.line(label, role, points.clone(), values.into_iter().cycle())
        });
        Figure::new(
            &format!("closure_{}", names.name),
            &format!("The coefficient {} of the {} term.", names.symbol[1], names.name),
            [plot],
        )
    };
    others(model).map(figure).chain(parameters::figures(model, control, label, guess)).collect()
}

pub fn add_to(dataset: &mut Dataset, model: &ClosureModel, control: &[f64]) {
    if let Some((part, term)) = model.eddy_viscosity() {
        let s: Vec<f64> = term.basis.points.iter().map(|sigma| sigma * term.ansatz.s_max).collect();
        dataset.coordinate("s", "squared vorticity gradient", s.clone());
        dataset.variable("phi", "control", &["s"], part.values(control));
        dataset.variable(
            "nu",
            "eddy viscosity",
            &["s"],
            s.iter().zip(part.values(control)).map(|(&s, phi)| term.ansatz.scale(s) * phi),
        );
    }
    parameters::add_to(dataset, model, control);
    for part in others(model) {
        let names = part.term.names();
        names
            .variable
            .inspect(|variable| dataset.coordinate(variable, variable, part.term.points().to_vec()));
        dataset.variable(
            names.symbol[0],
            &format!("coefficient of the {} term", names.name),
            names.variable.as_slice(),
            part.values(control),
        );
    }
}

pub fn summaries(model: &ClosureModel, control: &[f64]) -> Vec<TermSummary> {
    let summary = |part: &Part| TermSummary {
        name: part.term.names().name,
        parameter: part.parameter().map(|parameter| parameter.definition.label()),
        min: part.values(control).into_iter().fold(f64::INFINITY, f64::min),
        max: part.values(control).into_iter().fold(f64::NEG_INFINITY, f64::max),
    };
    model.parts().iter().map(summary).collect()
}
