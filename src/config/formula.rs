//! The keys of a closure that is written out: `closure.formula`, `[closure.parameters]` and `[check.parameters]`.

use std::f64::consts::TAU;

use tangentflow_formula::{Declaration, Expression, Formula, nearest};
use toml::{Table, Value};

use super::document::Document;
use super::function::is_usable;
use super::network;
use super::reader::{Reader, Sign, plain_word};
use super::shipped::ShippedClosure;
use crate::closure::model::WrittenClosure;
use crate::closure::physics::Filter;
use crate::closure::terms::parameter::{Definition, Form};
use crate::{Result, limits};

pub const KEY: &str = "closure.formula";
pub const PARAMETERS_KEY: &str = "closure.parameters";
pub const DIRECTIONS_KEY: &str = "check.parameters";

/// The box and the modes of the LES.
#[derive(Clone, Copy)]
pub struct Resolution {
    pub length: f64,
    pub grid: usize,
    pub modes: usize,
    pub filter: Filter,
}

/// The keys of the table at `section`, if it is there.
fn names_in(reader: &Reader, section: &str) -> Result<Vec<String>> {
    let Some(value) = reader.document.get(section) else { return Ok(Vec::new()) };
    let table =
        value.as_table().ok_or_else(|| reader.mismatch(section, "a table with a key for each parameter"))?;
    Ok(table.keys().cloned().collect())
}

pub fn read(reader: &mut Reader, resolution: Resolution) -> Result<WrittenClosure> {
    expand_shipped(reader)?;
    let names = names_in(reader, PARAMETERS_KEY)?;
    let most = limits::FORMULA_PARAMETERS;
    reader.require(names.len() <= most, PARAMETERS_KEY, format!("the limit is {most} of them; use fewer"))?;
    let parameters = names
        .iter()
        .map(|name| copies(reader, name, resolution))
        .collect::<Result<Vec<Vec<Definition>>>>()?
        .concat();
    let text = reader.text(KEY)?;
    let mut written = WrittenClosure::parse(&text, parameters).map_err(|error| {
        let shipped = ShippedClosure::names()
            .into_iter()
            .find(|name| error.to_string().contains(&format!("`{name}` is not known")));
        let hint = shipped.map(|name| {
            format!("\nto build on that closure, paste what `tangentflow closures {name}` prints")
        });
        reader.error(KEY, format!("{error}{}", hint.unwrap_or_default()))
    })?;
    network::complete(reader, PARAMETERS_KEY, &mut written)?;
    pass_on_warnings(reader, KEY, &written.formula);
    Ok(written)
}

pub fn pass_on_warnings(reader: &mut Reader, key: &str, formula: &Formula) {
    let place = reader.document.describe(key);
    reader.warnings.extend(formula.warnings().iter().map(|warning| format!("{place}: {warning}")));
}

/// Replaces the name of a shipped closure by its formula and its parameters. The user's keys come before those.
fn expand_shipped(reader: &mut Reader) -> Result<()> {
    let text = reader.text(KEY)?;
    let Some(shipped) = ShippedClosure::named(&text) else {
        let is_lone_word = Declaration::objection(text.trim()).is_none()
            && !reader.has(&format!("{PARAMETERS_KEY}.{}", plain_word(&text)));
        let names = ShippedClosure::names();
        let guess = nearest(&plain_word(&text), names.iter().copied())
            .map(|guess| format!("did you mean \"{guess}\"? "));
        let complaint = format!(
            "no shipped closure has this name; {}Write a formula, or choose from {}",
            guess.unwrap_or_default(),
            names.join(", ")
        );
        return reader.require(!is_lone_word, KEY, complaint);
    };
    let own = Document::parse(shipped.text)?;
    let as_table = |value: &Value| {
        value.as_table().cloned().unwrap_or_else(|| Table::from_iter([("initial".into(), value.clone())]))
    };
    let mut parameters = own.get(PARAMETERS_KEY).and_then(Value::as_table).cloned().unwrap_or_default();
    reader.allow(PARAMETERS_KEY, &parameters.keys().map(String::as_str).collect::<Vec<&str>>())?;
    for (name, value) in &mut parameters {
        // One layer takes the upper one's values.
        let initial = if value.is_table() { value.get_mut("initial") } else { Some(&mut *value) };
        if let Some(initial) =
            initial.filter(|initial| initial.is_array() && reader.stratification.layers() == 1)
        {
            *initial = initial[0].clone();
        }
        if let Some(given) = reader.document.get(&format!("{PARAMETERS_KEY}.{name}")) {
            *value = as_table(value).into_iter().chain(as_table(given)).collect::<Table>().into();
        }
    }
    reader.document.insert(PARAMETERS_KEY, parameters);
    reader.document.insert(KEY, own.get(KEY).cloned().unwrap_or(text.into()));
    Ok(())
}

fn form(reader: &mut Reader, section: &str) -> Result<Form> {
    let key = |name: &str| format!("{section}.{name}");
    let kinds = [
        ("number", Form::Number),
        ("kernel", Form::Kernel),
        ("curve", Form::Curve([0.0; 2])),
        ("network", Form::Network),
    ];
    let kind =
        reader.optional(&key("kind"), |reader, key| reader.choice(key, &kinds))?.unwrap_or(Form::Number);
    let own_keys: &[&str] = match kind {
        Form::Number => &["initial"],
        Form::Curve(_) => &["initial", "points", "range"],
        Form::Network => &network::KEYS,
        _ => &["initial", "points", "of"],
    };
    reader.allow(section, &[&["kind", "min", "max", "fixed"], own_keys].concat())?;
    if let Form::Curve(_) = kind {
        let [low, high] = reader.numbers(&key("range"), Sign::Any)?;
        reader.require(low < high, &key("range"), "give the lower end first, and two ends that differ")?;
        return Ok(Form::Curve([low, high]));
    }
    let words = |value: &Value| {
        value
            .as_array()
            .cloned()
            .unwrap_or(vec![value.clone()])
            .iter()
            .map(|word| word.as_str().map(plain_word))
            .collect::<Option<Vec<String>>>()
    };
    match reader.document.get(&key("of")).map(words) {
        None => Ok(kind),
        Some(Some(words)) if words == ["q"] => Ok(kind),
        Some(Some(words)) if words == ["qx", "qy"] => Ok(Form::AnisotropicKernel),
        Some(_) => Err(reader.mismatch(&key("of"), "\"q\" or [\"qx\", \"qy\"]")),
    }
}

/// A parameter's copy in each layer.
fn copies(reader: &mut Reader, name: &str, resolution: Resolution) -> Result<Vec<Definition>> {
    let layers = reader.stratification.layers();
    let copy = |layer: usize| {
        definition(
            reader,
            Definition { layer: (layers > 1).then_some(layer), ..Definition::number(name, 0.0) },
            resolution,
        )
    };
    (0..layers).map(copy).collect()
}

/// Fills in a `definition` that has only its name and its layer.
fn definition(reader: &mut Reader, mut definition: Definition, resolution: Resolution) -> Result<Definition> {
    let name = &definition.name;
    let section = format!("{PARAMETERS_KEY}.{name}");
    if let Some(objection) = Declaration::objection(name) {
        return Err(reader.error(&section, objection));
    }
    if !reader.document.get(&section).is_some_and(Value::is_table) {
        return Ok(Definition { initial: values(reader, &section, &definition, resolution)?, ..definition });
    }
    definition.form = form(reader, &section)?;
    restrict(reader, &mut definition)?;
    if definition.form == Form::Network {
        return Ok(Definition { network: Some(network::read(reader, &section)?), ..definition });
    }
    // One that is fixed costs the optimiser nothing, so it follows its expression more closely.
    let most = limits::CONTROL_POINTS;
    let (usual, most) = match (definition.form, definition.is_fixed) {
        (Form::AnisotropicKernel, is_fixed) => (if is_fixed { most.isqrt() } else { 8 }, most.isqrt()),
        (Form::Kernel, true) => (most, most),
        (_, true) => (128, most),
        _ => (16, most),
    };
    let points = format!("{section}.points");
    let count = if definition.form == Form::Number {
        1
    } else {
        reader.default(&points, usual as i64).count(&points, 2..=most)?
    };
    definition.axis = definition.form.axis(count, resolution.grid, resolution.filter.cutoff);
    definition.initial = values(reader, &format!("{section}.initial"), &definition, resolution)?;
    let [min, max] = definition.bounds;
    let is_within = definition
        .initial
        .iter()
        .all(|&value| min.is_none_or(|min| min <= value) && max.is_none_or(|max| value <= max));
    reader.require(
        is_within || !definition.is_fixed,
        &section,
        "it is fixed beyond its own bounds; change `initial`, or the bounds",
    )?;
    Ok(definition)
}

/// Applies a parameter's `min`, `max` and `fixed`, as far as they are given.
fn restrict(reader: &mut Reader, definition: &mut Definition) -> Result<()> {
    let section = format!("{PARAMETERS_KEY}.{}", definition.name);
    let [min, max] = reader.bounds(&section)?;
    definition.bounds = [min.or(definition.bounds[0]), max.or(definition.bounds[1])];
    let is_ordered = definition.bounds[0].zip(definition.bounds[1]).is_none_or(|(min, max)| min <= max);
    reader.require(
        is_ordered,
        &section,
        "this contradicts the other bound, which closure.file holds; give both",
    )?;
    let is_fixed = reader.optional(&format!("{section}.fixed"), |reader, key| reader.flag(key))?;
    definition.is_fixed = is_fixed.unwrap_or(definition.is_fixed);
    Ok(())
}

/// A stored formula, whose parameters the keys may bound, fix or free.
pub fn restricted(reader: &mut Reader, mut written: WrittenClosure) -> Result<WrittenClosure> {
    reader.require(!reader.has(KEY), KEY, "closure.file holds a formula too; keep one of the two")?;
    reader.allow(
        PARAMETERS_KEY,
        &written.parameters.iter().map(|definition| definition.name.as_str()).collect::<Vec<&str>>(),
    )?;
    let is_layered = written.parameters.iter().any(|definition| definition.layer.is_some());
    if reader.stratification.layers() > 1 && !is_layered {
        let copies = |definition: &Definition| {
            [0, 1].map(|layer| Definition { layer: Some(layer), ..definition.clone() })
        };
        written.parameters = written.parameters.iter().flat_map(copies).collect();
    }
    for definition in &mut written.parameters {
        reader.allow(&format!("{PARAMETERS_KEY}.{}", definition.name), &["min", "max", "fixed"])?;
        restrict(reader, definition)?;
    }
    Ok(written)
}

/// The number or the expression at `key`, at each of a parameter's points.
fn values(reader: &Reader, key: &str, definition: &Definition, resolution: Resolution) -> Result<Vec<f64>> {
    let Resolution { length, grid, filter, .. } = resolution;
    let key = &reader.layer_keys(key)?[definition.layer.unwrap_or(0)];
    let unit = TAU * filter.cutoff as f64 / length;
    let variables = |[x, y]: [f64; 2]| {
        let own = match definition.form {
            Form::Number => vec![],
            Form::Kernel => vec![("q", x), ("k", unit * x)],
            Form::AnisotropicKernel => vec![
                ("qx", x),
                ("qy", y),
                ("q", x.hypot(y)),
                ("kx", unit * x),
                ("ky", unit * y),
                ("k", unit * x.hypot(y)),
            ],
            Form::Curve(_) => vec![("s", x)],
            Form::Network => vec![("index", x)],
        };
        own.into_iter()
            .chain([
                ("delta", filter.width),
                ("eta", length / filter.cutoff as f64),
                ("spacing", length / grid as f64),
            ])
            .unzip()
    };
    let (names, _): (Vec<&str>, Vec<f64>) = variables([0.0; 2]);
    let expected = format!("a number, or an expression in {}", names.join(", "));
    let expression = match reader.value(key, &expected)? {
        Value::String(text) => Expression::parse(text, &names).map_err(|error| reader.error(key, error))?,
        Value::Integer(_) | Value::Float(_) => Expression::constant(reader.number(key, Sign::Any)?),
        _ => return Err(reader.mismatch(key, &expected)),
    };
    let value = |place: [f64; 2]| {
        let (_, arguments) = variables(place);
        let value = expression.evaluate(&arguments, &mut Vec::new());
        let complaint = format!(
            "the value at {} = {} is {value:e}; give one that is finite there",
            names[0], arguments[0]
        );
        reader.require(is_usable(value), key, complaint).map(|()| value)
    };
    definition.form.places(&definition.axis).into_iter().map(value).collect()
}

/// Each learned parameter's part of the κ-test's direction, if the section is there.
pub fn directions(
    reader: &Reader,
    written: Option<&WrittenClosure>,
    resolution: Resolution,
) -> Result<Option<Vec<Vec<f64>>>> {
    if !reader.has(DIRECTIONS_KEY) {
        return Ok(None);
    }
    let learned: Vec<&Definition> = written
        .iter()
        .flat_map(|written| &written.parameters)
        .filter(|definition| !definition.is_fixed)
        .collect();
    reader.require(
        !learned.is_empty(),
        DIRECTIONS_KEY,
        "the closure has no formula with a parameter to learn; remove this section",
    )?;
    reader.allow(
        DIRECTIONS_KEY,
        &learned.iter().map(|definition| definition.name.as_str()).collect::<Vec<&str>>(),
    )?;
    let direction = |definition: &&Definition| match format!("{DIRECTIONS_KEY}.{}", definition.name) {
        key if reader.has(&key) => values(reader, &key, definition, resolution),
        _ => Ok(vec![0.0; definition.initial.len()]),
    };
    learned.iter().map(direction).collect::<Result<_>>().map(Some)
}
