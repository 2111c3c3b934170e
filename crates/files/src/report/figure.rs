//! What a figure shows, apart from how it is drawn.

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};

/// Longer curves are thinned.
const LONGEST_CURVE: usize = 2500;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Axis {
    pub label: String,
    pub is_log: bool,
}

/// What a curve is, which sets its style. Runs that are overlaid share all but their own.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Role {
    Truth,
    Baseline(usize),
    Own(usize),
    /// A level to read the others against.
    Guide,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Curve {
    pub label: String,
    pub role: Role,
    /// In an overlay, the number of the run.
    pub run: Option<usize>,
    pub points: Vec<[f64; 2]>,
    /// The outline of a shaded interval about it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub interval: Vec<[f64; 2]>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plot {
    pub x: Axis,
    pub y: Axis,
    pub curves: Vec<Curve>,
    /// A shaded range of x, and its name.
    pub band: Option<([f64; 2], String)>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Map {
    pub title: String,
    pub is_own: bool,
    /// Of x, y and the colour.
    pub labels: [String; 3],
    pub extent: [[f64; 2]; 2],
    pub is_diverging: bool,
    pub columns: usize,
    /// Row by row, from the lowest y.
    pub values: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Panel {
    Plot(Plot),
    Map(Map),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Figure {
    /// The stem of its files.
    pub name: String,
    pub caption: String,
    pub panels: Vec<Panel>,
}

impl Axis {
    pub fn linear(label: impl Into<String>) -> Self {
        Self { label: label.into(), is_log: false }
    }

    pub fn log(label: impl Into<String>) -> Self {
        Self { label: label.into(), is_log: true }
    }

    fn can_show(&self, value: f64) -> bool {
        value.abs() < 1e100 && (!self.is_log || value > 1e-100)
    }
}

impl Plot {
    pub fn new(x: Axis, y: Axis) -> Self {
        Self { x, y, curves: Vec::new(), band: None }
    }

    /// Adds a curve, without the points that the axes cannot show.
    pub fn line(
        mut self,
        label: &str,
        role: Role,
        x: impl IntoIterator<Item = f64>,
        y: impl IntoIterator<Item = f64>,
    ) -> Self {
        let shown: Vec<[f64; 2]> = x
            .into_iter()
            .zip(y)
            .filter(|&(x, y)| self.x.can_show(x) && self.y.can_show(y))
            .map(Into::into)
            .collect();
        let mut points: Vec<[f64; 2]> =
            shown.iter().copied().step_by(shown.len().div_ceil(LONGEST_CURVE).max(1)).collect();
        points.extend(shown.last().filter(|last| points.last() != Some(last)));
        if !points.is_empty() {
            self.curves.push(Curve { label: label.into(), role, run: None, points, interval: Vec::new() });
        }
        self
    }

    /// Shades from the lower to the upper of the `ends` at each `x`, about the curve with this `label`.
    pub fn with_interval(
        mut self,
        label: &str,
        x: impl IntoIterator<Item = f64>,
        ends: impl IntoIterator<Item = [f64; 2]>,
    ) -> Self {
        let is_shown =
            |(x, ends): &(f64, [f64; 2])| self.x.can_show(*x) && ends.iter().all(|&end| self.y.can_show(end));
        let shown: Vec<(f64, [f64; 2])> = x.into_iter().zip(ends).filter(is_shown).collect();
        if let Some(curve) = self.curves.iter_mut().rfind(|curve| curve.label == label) {
            let back = shown.iter().rev().map(|&(x, [_, high])| [x, high]);
            curve.interval = shown.iter().map(|&(x, [low, _])| [x, low]).chain(back).collect();
        }
        self
    }
}

impl Map {
    /// `field` is indexed `[y, x]`, and its corners lie on those of `extent`.
    pub fn new(
        title: impl Into<String>,
        is_own: bool,
        labels: [&str; 3],
        extent: [[f64; 2]; 2],
        is_diverging: bool,
        field: ArrayView2<f64>,
    ) -> Self {
        let values = field.iter().map(|&value| if value.abs() < 1e30 { value as f32 } else { 0.0 }).collect();
        Self {
            title: title.into(),
            is_own,
            labels: labels.map(Into::into),
            extent,
            is_diverging,
            columns: field.ncols(),
            values,
        }
    }
}

impl From<Plot> for Panel {
    fn from(plot: Plot) -> Self {
        Self::Plot(plot)
    }
}

impl From<Map> for Panel {
    fn from(map: Map) -> Self {
        Self::Map(map)
    }
}

impl Figure {
    /// Plots without a curve are left out.
    pub fn new(name: &str, caption: &str, panels: impl IntoIterator<Item = impl Into<Panel>>) -> Self {
        let panels = panels
            .into_iter()
            .map(Into::into)
            .filter(|panel| !matches!(panel, Panel::Plot(plot) if plot.curves.is_empty()));
        Self { name: name.into(), caption: caption.into(), panels: panels.collect() }
    }

    /// Whether a figure that was read from a file can be drawn, under a name that stays in its folder.
    pub fn is_well_formed(&self) -> bool {
        let is_whole = |panel: &Panel| match panel {
            Panel::Plot(plot) => plot
                .curves
                .iter()
                .flat_map(|curve| curve.points.iter().chain(&curve.interval))
                .all(|&[x, y]| plot.x.can_show(x) && plot.y.can_show(y)),
            Panel::Map(map) => !map.values.is_empty() && map.values.len().is_multiple_of(map.columns),
        };
        !self.name.is_empty()
            && self.name.chars().all(|letter| letter.is_ascii_alphanumeric() || letter == '_')
            && self.panels.iter().all(is_whole)
    }

    /// Adds what run `number`, called `name`, shows in its figure of the same name.
    pub fn absorb(&mut self, name: &str, number: usize, other: &Self) {
        let named =
            |label: &str| if label.is_empty() { name.to_string() } else { format!("{name}: {label}") };
        for panel in &other.panels {
            match panel {
                Panel::Map(map) if map.is_own => {
                    self.panels.push(Map { title: named(&map.title), ..map.clone() }.into())
                }
                Panel::Map(_) => self.panels.extend((!self.panels.contains(panel)).then(|| panel.clone())),
                Panel::Plot(plot) => {
                    let shared = self.plot_like(plot);
                    for curve in
                        plot.curves.iter().filter(|curve| !shared.curves.contains(curve)).collect::<Vec<_>>()
                    {
                        let is_particular = matches!(curve.role, Role::Own(_))
                            || shared.curves.iter().any(|known| known.label == curve.label);
                        shared.curves.push(if is_particular {
                            Curve { label: named(&curve.label), run: Some(number), ..curve.clone() }
                        } else {
                            curve.clone()
                        });
                    }
                }
            }
        }
    }

    /// The plot with the same axes as `plot`, which is added if there is none.
    fn plot_like(&mut self, plot: &Plot) -> &mut Plot {
        let is_alike =
            |panel: &Panel| matches!(panel, Panel::Plot(known) if (&known.x, &known.y) == (&plot.x, &plot.y));
        let index = self.panels.iter().position(is_alike).unwrap_or_else(|| {
            self.panels.push(Plot { curves: Vec::new(), ..plot.clone() }.into());
            self.panels.len() - 1
        });
        let Panel::Plot(found) = &mut self.panels[index] else { unreachable!("only plots are alike") };
        found
    }
}
