//! Which of a file's variables hold the field.

use std::collections::BTreeMap;

use super::source::{FieldSource, Purpose, Quantity};
use super::variable::{Contents, Numbers, Variable};
use super::vocabulary::{Meaning, is_potential_vorticity, is_vorticity, meaning, other_quantity, partners};
use crate::Result;
use crate::error::refuse;

/// The most variables that a message lists.
const LISTED: usize = 30;

/// One variable, or those that differ only by a step's number in their path.
#[derive(Clone)]
pub struct Family {
    /// The path, without that number.
    pub name: String,
    pub members: Vec<Variable>,
}

pub struct Choice {
    /// One, or u and v.
    pub families: Vec<Family>,
    pub quantity: Quantity,
    pub warning: Option<String>,
}

/// The last part of a path that numbers a step, such as 120 or step_0120: its place and its number.
pub fn step_in(path: &str) -> Option<(usize, f64)> {
    let number = |(place, part): (usize, &&str)| {
        let (word, digits) = part.split_at(part.find(|letter: char| letter.is_ascii_digit())?);
        let stem = word.trim_end_matches(['_', '-', '=', '.', '#', ' ']);
        let is_step =
            stem.is_empty() || matches!(meaning(stem), Meaning::Step | Meaning::Time) || digits.len() >= 3;
        digits.parse().ok().filter(|_| is_step).map(|number| (place, number))
    };
    path.split('/').collect::<Vec<&str>>().iter().enumerate().rev().find_map(number)
}

/// The path without that number. A stem that names the variable stays.
fn without_step(path: &str, place: usize) -> String {
    let mut parts: Vec<&str> = path.split('/').collect();
    let stem = parts[place].trim_end_matches(|letter: char| !letter.is_alphabetic());
    parts[place] = if matches!(meaning(stem), Meaning::Step | Meaning::Time) { "" } else { stem };
    let name = parts.into_iter().filter(|part| !part.is_empty()).collect::<Vec<&str>>().join("/");
    if name.is_empty() { "*".into() } else { name }
}

impl Family {
    pub fn first(&self) -> &Variable {
        &self.members[0]
    }

    fn leaf(&self) -> &str {
        self.name.rsplit('/').next().unwrap_or_default()
    }

    fn text(&self) -> String {
        let steps =
            if self.members.len() > 1 { format!(" in {} steps", self.members.len()) } else { String::new() };
        format!("`{}` {:?}{steps}", self.name, self.first().shape)
    }
}

fn is_field(variable: &Variable) -> bool {
    variable.fault.is_none() && variable.long_axes().len() >= 2
}

fn families(contents: &Contents) -> Vec<Family> {
    let mut grouped: BTreeMap<_, Vec<(f64, &Variable)>> = BTreeMap::new();
    for variable in contents.variables.iter().filter(|variable| is_field(variable)) {
        let step = step_in(&variable.name);
        let name =
            step.map_or_else(|| variable.name.clone(), |(place, _)| without_step(&variable.name, place));
        grouped
            .entry((name, step.map(|step| step.0)))
            .or_default()
            .push((step.map_or(0.0, |step| step.1), variable));
    }
    let family = |((name, _), mut members): ((String, _), Vec<(f64, &Variable)>)| {
        members.sort_by(|a, b| a.0.total_cmp(&b.0));
        Family { name, members: members.into_iter().map(|(_, variable)| variable.clone()).collect() }
    };
    grouped.into_iter().map(family).collect()
}

fn listed(items: impl Iterator<Item = String>) -> String {
    let items: Vec<String> = items.take(LISTED + 1).collect();
    items[..items.len().min(LISTED)].join(", ") + if items.len() > LISTED { ", …" } else { "" }
}

/// The fields, and then what cannot be used, with the reason.
fn inventory(contents: &Contents, families: &[Family]) -> String {
    let reason = |variable: &Variable| {
        let reason = variable.fault.clone().unwrap_or_else(|| format!("its shape is {:?}", variable.shape));
        format!("`{}` ({reason})", variable.name)
    };
    let others = |is_faulty: bool| {
        contents.variables.iter().filter(move |own| !is_field(own) && own.fault.is_some() == is_faulty)
    };
    let (fields, others) =
        (listed(families.iter().map(Family::text)), listed(others(true).chain(others(false)).map(reason)));
    let fields = if fields.is_empty() {
        "save the vorticity on its grid".into()
    } else {
        format!("set `variable` to one of {fields}")
    };
    if others.is_empty() { fields } else { format!("{fields}. These cannot be used: {others}") }
}

fn named(contents: &Contents, families: &[Family], wanted: &str) -> Result<Family> {
    let wanted = wanted.trim_matches('/');
    let alone = |variable: &Variable| Family { name: variable.name.clone(), members: vec![variable.clone()] };
    if let Some(variable) = contents.get(wanted).filter(|variable| is_field(variable)) {
        return Ok(alone(variable));
    }
    // MATLAB's users write out.w.
    let (slashed, ending) = (wanted.replace('.', "/"), format!("/{wanted}"));
    let rules: [&dyn Fn(&str) -> bool; 3] = [
        &|name| name == wanted || name == slashed || name.is_empty(),
        &|name| name.ends_with(&ending),
        &|name| format!("/{name}").to_lowercase().ends_with(&ending.to_lowercase()),
    ];
    let singles: Vec<Family> = contents
        .variables
        .iter()
        .filter(|own| is_field(own) && step_in(&own.name).is_some())
        .map(alone)
        .collect();
    let faulty = contents
        .variables
        .iter()
        .find_map(|variable| variable.fault.as_ref().filter(|_| variable.name == wanted));
    if let Some(fault) = faulty {
        refuse!("`{wanted}` cannot be used: {fault}; {}", inventory(contents, families));
    }
    for (among, rule) in [families, &singles].into_iter().flat_map(|among| rules.map(|rule| (among, rule))) {
        match among.iter().filter(|family| rule(&family.name)).collect::<Vec<&Family>>()[..] {
            [] => {}
            [family] => return Ok(family.clone()),
            _ => refuse!("it holds several fields called `{wanted}`; {}", inventory(contents, families)),
        }
    }
    refuse!("it holds no field `{wanted}`; {}", inventory(contents, families))
}

/// The one field, or the one pair of velocities, if there is nothing else that could be meant.
fn evident(contents: &Contents, families: &[Family], quantity: Option<Quantity>) -> Result<Vec<Family>> {
    let is_coordinate = |family: &Family| {
        matches!(meaning(family.leaf()), Meaning::X | Meaning::Y | Meaning::Wavenumber)
            || family.leaf().ends_with("_bnds")
    };
    let fields: Vec<&Family> =
        families.iter().filter(|family| families.len() == 1 || !is_coordinate(family)).collect();
    let partner = |u: &Family| {
        let folder = &u.name[..u.name.len() - u.leaf().len()];
        partners(u.leaf())
            .find_map(|name| fields.iter().find(|v| v.name.eq_ignore_ascii_case(&format!("{folder}{name}"))))
    };
    let pairs: Vec<[&Family; 2]> = fields.iter().filter_map(|&u| Some([u, partner(u)?])).collect();
    let are_others_known = fields.iter().all(|family| {
        pairs.as_flattened().iter().any(|own| own.name == family.name)
            || (!is_vorticity(family.leaf()) && other_quantity(family.leaf(), family.first()).is_some())
    });
    if let [pair] = pairs[..]
        && quantity.map_or(are_others_known, |quantity| quantity == Quantity::Velocity)
    {
        return Ok(pair.map(Family::clone).into());
    }
    // Masks, Fourier coefficients and the contents of structs are the field only if nothing else is.
    let rank = |family: &Family| {
        let variable = family.first();
        let is_plain =
            variable.numbers == Numbers::Real || variable.attributes.number("scale_factor").is_some();
        (variable.is_nested, !is_plain)
    };
    let best = fields.iter().map(|family| rank(family)).min();
    match fields.iter().filter(|family| Some(rank(family)) == best).collect::<Vec<_>>()[..] {
        [family] => Ok(vec![(*family).clone()]),
        [] => refuse!(
            "it holds no array of numbers with two or more dimensions; {}",
            inventory(contents, families)
        ),
        _ => refuse!("it holds several fields; {}", inventory(contents, families)),
    }
}

pub fn choose(contents: &Contents, source: &FieldSource) -> Result<Choice> {
    let all = families(contents);
    let potential: Vec<&Family> =
        all.iter().filter(|family| source.is_potential && is_potential_vorticity(family.leaf())).collect();
    let families = match &source.variables[..] {
        [] if potential.len() == 1 => vec![potential[0].clone()],
        [] => evident(contents, &all, source.quantity)?,
        names => names.iter().map(|name| named(contents, &all, name)).collect::<Result<_>>()?,
    };
    for family in &families {
        if let Some(odd) = family.members.iter().find(|member| member.shape != family.first().shape) {
            refuse!(
                "`{}` and `{}` differ in shape, so they are no series; set `variable` to one array",
                family.first().name,
                odd.name
            );
        }
    }
    if source.is_potential {
        return as_potential_vorticity(families, source);
    }
    let (family, is_stated) = (&families[0], source.quantity.is_some() || source.purpose == Purpose::Forcing);
    let name = step_in(&family.name)
        .map_or_else(|| family.name.clone(), |(place, _)| without_step(&family.name, place));
    let (quantity, warning) = match other_quantity(
        name.rsplit('/').next().unwrap_or_default(),
        family.first(),
    ) {
        _ if families.len() == 2 => (Quantity::Velocity, None),
        Some((what, Some(quantity))) if !is_stated => (
            quantity,
            Some(format!(
                "`{}` is {what}, not vorticity, so ω = −∇²ψ is taken; set quantity = \"streamfunction\" to confirm that, with scale = -1 if your program has ω = ∇²ψ",
                family.name
            )),
        ),
        Some((what, None)) if !is_stated => (
            Quantity::Vorticity,
            Some(format!(
                "`{}` says that it is {what}, not vorticity, but it is read as vorticity; choose another `variable`, give both velocities as variable = [\"u\", \"v\"], or set quantity = \"vorticity\"",
                family.name
            )),
        ),
        _ => (source.quantity.unwrap_or(Quantity::Vorticity), None),
    };
    Ok(Choice { families, quantity, warning })
}

/// With a deformation radius, a flow's state does not follow from one layer's velocity or vorticity.
fn as_potential_vorticity(families: Vec<Family>, source: &FieldSource) -> Result<Choice> {
    let family = &families[0];
    if families.len() > 1 || source.quantity.is_some_and(|quantity| quantity != Quantity::Vorticity) {
        refuse!(
            "with flow.deformation_radius the state is the potential vorticity; save that, and name it as `variable`"
        );
    }
    let stated = other_quantity(family.leaf(), family.first()).map(|(what, _)| what);
    let stated = stated.or(is_vorticity(family.leaf()).then(|| "a relative vorticity".into()));
    let warning = stated.filter(|what| !what.contains("potential") && !is_potential_vorticity(family.leaf()) && source.quantity.is_none()).map(|what| {
        format!("`{}` says that it is {what}, but with flow.deformation_radius it is read as the potential vorticity; choose another `variable`, or set quantity = \"vorticity\" to confirm it", family.name)
    });
    Ok(Choice { families, quantity: Quantity::Vorticity, warning })
}
