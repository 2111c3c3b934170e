//! Finds a variable's coordinates, wherever its file keeps them.

use std::collections::BTreeSet;

use super::choice::step_in;
use super::variable::{Contents, Numbers, Variable};
use super::vocabulary::{Meaning, meaning, meaning_of};

/// Groups that hold the coordinates of the whole file.
const SHARED: [&str; 8] =
    ["scales/", "grid/", "mesh/", "coords/", "coordinates/", "domain/", "info_simul/params/oper/", "params/"];

/// A variable, and those that may describe it.
pub struct Surroundings<'a> {
    pub contents: &'a Contents,
    pub variable: &'a Variable,
    folders: Vec<String>,
    /// The nearest first.
    neighbours: Vec<&'a Variable>,
}

/// Any other group that holds x, y or the times, and no field for them to belong to.
fn groups_of_coordinates(contents: &Contents) -> Vec<String> {
    let is_coordinate =
        |variable: &&Variable| matches!(meaning_of(variable), Meaning::X | Meaning::Y | Meaning::Time);
    let nested = contents
        .variables
        .iter()
        .filter(|variable| !variable.folder().is_empty() && !variable.long_axes().is_empty());
    let (coordinates, others): (Vec<&Variable>, Vec<&Variable>) = nested.partition(is_coordinate);
    let taken: BTreeSet<&str> =
        others.iter().filter(|other| other.long_axes().len() > 1).flat_map(|field| field.folders()).collect();
    let free: BTreeSet<&str> = coordinates
        .iter()
        .map(|own| own.folder())
        .filter(|folder| !taken.contains(folder) && step_in(folder).is_none())
        .collect();
    free.into_iter().map(String::from).collect()
}

impl<'a> Surroundings<'a> {
    pub fn new(contents: &'a Contents, variable: &'a Variable) -> Self {
        let own = || variable.folders();
        let shared = own().flat_map(|folder| SHARED.map(|name| format!("{folder}{name}")));
        let folders: Vec<String> =
            own().map(String::from).chain(shared).chain(groups_of_coordinates(contents)).collect();
        let distance =
            |other: &Variable| folders.iter().position(|folder| folder.eq_ignore_ascii_case(other.folder()));
        let is_usable = |other: &&Variable| {
            other.fault.is_none() && other.numbers != Numbers::Complex && other.name != variable.name
        };
        let mut neighbours: Vec<&Variable> =
            contents.variables.iter().filter(is_usable).filter(|other| distance(other).is_some()).collect();
        neighbours.sort_by_key(|other| (distance(other), other.leaf().len()));
        Self { contents, variable, folders, neighbours }
    }

    /// The first of these numbers that the file keeps.
    pub fn scalar(&self, names: &[String]) -> Option<f64> {
        self.folders
            .iter()
            .find_map(|folder| names.iter().find_map(|name| self.contents.scalar(folder, name)))
    }

    /// The dimension's own coordinate.
    pub fn own(&self, axis: usize) -> Option<&'a Variable> {
        let attached = self.variable.scales.get(axis).and_then(|name| self.contents.get(name.as_ref()?));
        let name = self.variable.dimension(axis);
        attached.or_else(|| self.vectors(axis).find(|other| !name.is_empty() && other.leaf() == name))
    }

    /// The vectors that are as long as `axis`, and that the file does not lay along another dimension.
    pub fn vectors(&self, axis: usize) -> impl Iterator<Item = &'a Variable> {
        let (name, length) = (self.variable.dimension(axis), self.variable.shape[axis]);
        self.neighbours.iter().copied().filter(move |other| {
            let along = other.long_axes().first().map_or(other.dimension(0), |&own| other.dimension(own));
            let is_same = !name.is_empty() && along == name;
            let is_free = name.is_empty() || along.is_empty();
            other.long_axes().len() <= 1
                && (is_same || (is_free && other.shape.iter().product::<usize>() == length))
        })
    }

    /// Those of them that the file itself ties to `axis`.
    fn tied(&self, axis: usize) -> impl Iterator<Item = &'a Variable> {
        let name = self.variable.dimension(axis);
        self.own(axis)
            .into_iter()
            .chain(self.vectors(axis).filter(move |other| !name.is_empty() && other.dimension(0) == name))
    }

    /// An array of x or y values, as from meshgrid: the axis along which it varies, and its values there.
    pub fn mesh(&self, wanted: Meaning) -> Option<(usize, Vec<f64>)> {
        let shape = &self.variable.shape;
        let fitted = |mesh: &&Variable| {
            let places: Vec<usize> =
                (0..shape.len() - 1).filter(|&first| shape[first..first + 2] == mesh.shape[..]).collect();
            let [first] = places[..] else { return None };
            let lines = [0, 1].map(|axis| self.contents.line(mesh, Some(axis)).unwrap_or_default());
            let varies = lines.each_ref().map(|line| line.iter().any(|value| *value != line[0]));
            (varies[0] != varies[1])
                .then(|| (first + usize::from(varies[1]), lines[usize::from(varies[1])].clone()))
        };
        self.neighbours.iter().filter(|other| meaning_of(other) == wanted).find_map(fitted)
    }

    /// What the file says that each axis is.
    pub fn meanings(&self) -> Vec<Meaning> {
        let meshes = [Meaning::X, Meaning::Y].map(|wanted| (wanted, self.mesh(wanted).map(|mesh| mesh.0)));
        let of_axis = |axis: usize| match meaning(self.variable.dimension(axis)) {
            Meaning::Unknown => {
                let tied = self
                    .tied(axis)
                    .map(meaning_of)
                    .find(|own| matches!(own, Meaning::X | Meaning::Y | Meaning::Time));
                tied.or(meshes.iter().find(|mesh| mesh.1 == Some(axis)).map(|mesh| mesh.0))
                    .unwrap_or(Meaning::Unknown)
            }
            known => known,
        };
        (0..self.variable.shape.len()).map(of_axis).collect()
    }

    /// The variable that gives x, y or the time along `axis`.
    pub fn coordinate(&self, axis: usize, wanted: Meaning) -> Option<&'a Variable> {
        let is_wanted = |other: &&Variable| meaning_of(other) == wanted;
        let own =
            self.own(axis).filter(|own| meaning(own.leaf()) != Meaning::Step || meaning_of(own) == wanted);
        let untied = || {
            let found: Vec<&Variable> = self.vectors(axis).filter(is_wanted).collect();
            // Of xC and xF, nothing says which is meant.
            found
                .first()
                .copied()
                .filter(|first| wanted == Meaning::Time || found.len() == 1 || first.leaf().len() == 1)
        };
        self.tied(axis).find(is_wanted).or(own).or_else(untied)
    }

    /// The length of a vector called x or y, if there is one.
    pub fn length_of(&self, name: &str) -> Option<usize> {
        let vector =
            self.neighbours.iter().find(|other| other.leaf() == name && other.long_axes().len() == 1)?;
        Some(vector.shape.iter().product())
    }
}
