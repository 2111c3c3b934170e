//! The learned parameters of a formula: in figures, and in fields.nc.

use ndarray::Array2;

use crate::closure::model::{ClosureModel, Part};
use crate::closure::terms::parameter::{Definition, Form, Parameter};
use crate::io::netcdf_out::Dataset;
use crate::numeric::spaced;
use crate::report::figure::{Axis, Figure, Map, Plot, Role};

/// The intervals in a drawn curve, and along each side of a map.
const DRAWN: usize = 96;

/// Each with a name that is safe for a file or a variable.
fn parameters(model: &ClosureModel) -> impl Iterator<Item = (String, &Part, &Parameter)> {
    model.parts().iter().enumerate().filter_map(|(index, part)| {
        let name = part.parameter()?.definition.label();
        // No name starts with a digit, so a number cannot clash with one.
        let stem = if name.is_ascii() && name.len() <= 64 { name } else { index.to_string() };
        Some((format!("parameter_{stem}"), part, part.parameter()?))
    })
}

/// One for each kernel and each curve.
pub fn figures(model: &ClosureModel, control: &[f64], label: &str, guess: Option<&[f64]>) -> Vec<Figure> {
    let figure = |(stem, part, parameter): (String, &Part, &Parameter)| {
        let (Definition { form, axis, .. }, name) = (&parameter.definition, &parameter.definition.label());
        let versions = guess
            .map(|guess| ("initial guess", Role::Baseline(1), part.values(guess)))
            .into_iter()
            .chain([(label, Role::Own(0), part.values(control))]);
        let (caption, range) =
            (format!("The {} {name} of the formula.", form.kind()), [axis[0], axis[axis.len() - 1]]);
        let fine = spaced(range[0], range[1], DRAWN);
        Some(match form {
            Form::Number | Form::Network => return None,
            Form::AnisotropicKernel => {
                let map = |(title, role, values): (&str, Role, Vec<f64>)| {
                    let field = Array2::from_shape_fn((DRAWN + 1, DRAWN + 1), |(row, column)| {
                        parameter.kernel(&values, [fine[column], fine[row]])
                    });
                    Map::new(title, role == Role::Own(0), ["qx", "qy", name], [range; 2], true, field.view())
                };
                Figure::new(&stem, &caption, versions.map(map))
            }
            Form::Kernel | Form::Curve(_) => {
                let line = |plot: Plot, (title, role, values): (&str, Role, Vec<f64>)| match form {
                    Form::Kernel => plot.line(title, role, axis.clone(), values),
                    _ => plot.line(title, role, fine.clone(), parameter.curve(&values, &fine)),
                };
                let mut plot =
                    versions.fold(Plot::new(Axis::linear(form.variables()[0]), Axis::linear(name)), line);
                plot.band = (*form == Form::Kernel).then(|| ([0.0, 1.0], "the LES's modes".into()));
                Figure::new(&stem, &caption, [plot])
            }
        })
    };
    parameters(model).filter_map(figure).collect()
}

pub fn add_to(dataset: &mut Dataset, model: &ClosureModel, control: &[f64]) {
    for (stem, part, parameter) in parameters(model) {
        let (Definition { form, axis, .. }, name) = (&parameter.definition, &parameter.definition.label());
        let dimensions: Vec<String> =
            form.variables().iter().rev().map(|variable| format!("{variable}_of_{stem}")).collect();
        for (dimension, variable) in dimensions.iter().zip(form.variables().iter().rev()) {
            dataset.coordinate(dimension, variable, axis.clone());
        }
        let dimensions: Vec<&str> = dimensions.iter().map(String::as_str).collect();
        dataset.variable(
            &stem,
            &format!("the {} {name} of the formula", form.kind()),
            &dimensions,
            part.values(control),
        );
    }
}
