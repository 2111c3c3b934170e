//! What programs mean by the names and the attributes of their dimensions and variables.

use super::source::Quantity;
use super::variable::Variable;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Meaning {
    X,
    Y,
    Time,
    /// Counts the snapshots in order, but is not their time.
    Step,
    /// Tells the members of an ensemble apart.
    Sample,
    /// Layers and components.
    Layer,
    Wavenumber,
    Unknown,
}

/// What follows x or y in the names of staggered grids.
const STAGGERS: &str = "c f g u v t h q m s x y p1 _c _f _g _u _v _t _caa _faa _aca _afa _rho _psi _face _faces \
    _center _centre _centers _centres _left _right _stag _grid grid _coord _coords _coordinate -coordinate _dim";

fn is_among(word: &str, list: &str) -> bool {
    list.split_whitespace().any(|known| known == word)
}

fn has_word(name: &str, list: &str) -> bool {
    name.split(|letter: char| !letter.is_alphanumeric()).any(|word| is_among(word, list))
}

pub fn meaning(name: &str) -> Meaning {
    let name = name.to_lowercase();
    let bare = name.trim_start_matches("dim_").trim_start_matches("grid_");
    let is_axis = |letter: char| {
        bare.strip_prefix(letter).is_some_and(|rest| {
            rest.is_empty()
                || is_among(rest, STAGGERS)
                || rest.starts_with("_hash")
                || rest.starts_with(['ᶜ', 'ᶠ', 'ᵃ'])
        })
    };
    match bare {
        _ if (is_axis('x') && bare != "xy") || is_among(bare, "x1 nx lon longitude") => Meaning::X,
        _ if (is_axis('y') && bare != "yx") || is_among(bare, "x2 ny lat latitude") => Meaning::Y,
        _ if has_word(bare, "kx ky kr wavenumber") => Meaning::Wavenumber,
        _ if has_word(
            bare,
            "step steps timestep iter iteration it snap snapshot snapshots frame record write nt",
        ) =>
        {
            Meaning::Step
        }
        _ if has_word(bare, "time times")
            || is_among(bare, "t ts tt tout t_out t-coordinate t_coordinate") =>
        {
            Meaning::Time
        }
        _ if has_word(
            bare,
            "sample samples member ensemble realization realisation batch trajectory run",
        ) =>
        {
            Meaning::Sample
        }
        _ if has_word(bare, "z lev level layer depth height component comp channel") => Meaning::Layer,
        _ => Meaning::Unknown,
    }
}

/// Of a coordinate: by its CF attributes, or else by its name.
pub fn meaning_of(variable: &Variable) -> Meaning {
    let attributes = &variable.attributes;
    match (attributes.text("axis").as_str(), attributes.text("standard_name").as_str()) {
        ("x", _) | (_, "projection_x_coordinate") => Meaning::X,
        ("y", _) | (_, "projection_y_coordinate") => Meaning::Y,
        ("t", _) | (_, "time") => Meaning::Time,
        _ if attributes.text("units").contains(" since ") => Meaning::Time,
        // Beside a field, T is a temperature or a duration, and these are costs or sizes of steps.
        _ if has_word(
            &variable.leaf().to_lowercase(),
            "wall cpu world elapsed delta max end final total bnds bounds nx ny",
        ) =>
        {
            Meaning::Unknown
        }
        _ => meaning(variable.leaf()),
    }
}

const POTENTIAL_VORTICITY: &str = "q pv potential_vorticity";

pub fn is_potential_vorticity(name: &str) -> bool {
    is_among(&name.to_lowercase(), POTENTIAL_VORTICITY)
}

pub fn is_vorticity(name: &str) -> bool {
    let name = name.to_lowercase();
    name.contains("vort") || has_word(&name, "omega ω zeta ζ rot curl")
}

/// The name of v, if this one is that of u.
pub fn partners(name: &str) -> impl Iterator<Item = String> {
    let pairs = "u:v ux:uy u_x:u_y vx:vy v_x:v_y u1:u2 uvel:vvel uo:vo ua:va vel_x:vel_y velx:vely velocity_x:velocity_y u_velocity:v_velocity";
    let own = name.to_lowercase();
    pairs
        .split(' ')
        .filter_map(|pair| pair.split_once(':'))
        .filter(move |(u, _)| *u == own)
        .map(|(_, v)| v.into())
}

/// What the variable called `name` is, if it says that it is not vorticity, and whether we can use that.
pub fn other_quantity(name: &str, variable: &Variable) -> Option<(String, Option<Quantity>)> {
    let attributes = &variable.attributes;
    let description =
        format!("{} {}", attributes.text("standard_name"), attributes.text("long_name")).replace('_', " ");
    let (name, units) = (name.to_lowercase(), attributes.text("units").replace([' ', '*', '^', '.'], ""));
    let described =
        ["potential vorticity", "absolute vorticity"].into_iter().find(|kind| description.contains(kind));
    if described.is_none() && (description.contains("vorticity") || description.contains("curl")) {
        return None;
    }
    let kinds = [
        ("stream", "psi ψ streamfunction stream_function sf", "m2/s m2s-1"),
        ("velocity", "u v ux uy uz vx vy u_x u_y uvel vvel vel velocity speed", "m/s ms-1 cm/s"),
        ("pressure", "p pressure", "pa hpa"),
        ("temperature", "t temp theta temperature", "k degc"),
        ("buoyancy", "b buoyancy", ""),
        ("density", "rho density", ""),
        ("potential vorticity", POTENTIAL_VORTICITY, ""),
        ("tracer", "c tracer dye scalar", ""),
        ("height", "h eta ssh", "m"),
        ("divergence", "div divergence", ""),
        ("energy", "ke energy", ""),
        ("enstrophy", "enstrophy", ""),
    ];
    let by_words = kinds.iter().find(|(kind, names, _)| description.contains(kind) || is_among(&name, names));
    let by_units = || kinds.iter().find(|(_, _, own)| is_among(&units, own)).filter(|_| !is_vorticity(&name));
    match described.or(by_words.map(|kind| kind.0)) {
        Some("stream") => Some(("a streamfunction".into(), Some(Quantity::Streamfunction))),
        Some(kind) => Some((format!("a {kind}").replace("a en", "an en"), None)),
        None => by_units().map(|_| (format!("in {}", attributes.text("units")), None)),
    }
}
