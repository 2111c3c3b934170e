//! Figures and the HTML report, drawn from plain data.

mod axis;
mod colour;
pub mod figure;
mod html;
mod lines;
mod map;
mod markup;
mod panels;
mod svg;

use std::path::Path;

use resvg::{tiny_skia, usvg};
use serde::{Deserialize, Serialize};

use self::figure::Figure;
pub use self::html::TextTable;
use crate::error::refuse;
use crate::io::{atomic, text, unreadable};
use crate::{Error, Result, limits};

const FORMAT: u32 = 1;
/// The file in a run directory from which its report can be drawn again.
pub const DATA_FILE: &str = "figures.json";
pub const PAGE_FILE: &str = "report.html";
/// Pixels in a PNG for each unit of the SVG: about 300 dpi at the width of a page.
const RESOLUTION: f32 = 2.0;

/// Everything that a report shows.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sheet {
    format: u32,
    pub title: String,
    pub facts: Vec<(String, String)>,
    pub tables: Vec<TextTable>,
    pub figures: Vec<Figure>,
    pub configuration: String,
    /// The text of a closure.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    pub formula: String,
    /// The paragraphs that open the page. With them, the `facts` close it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub verdict: Vec<String>,
}

impl Sheet {
    pub fn new(title: impl Into<String>, configuration: String) -> Self {
        Self {
            format: FORMAT,
            title: title.into(),
            facts: Vec::new(),
            tables: Vec::new(),
            figures: Vec::new(),
            configuration,
            formula: String::new(),
            verdict: Vec::new(),
        }
    }

    pub fn load(folder: &Path) -> Result<Self> {
        let path = folder.join(DATA_FILE);
        if !path.exists() {
            refuse!(
                "{} holds no finished run ({DATA_FILE} is missing); give the --out folder of `run`, `simulate` or `check`, or finish the run with --resume",
                folder.display()
            );
        }
        let sheet: Self = serde_json::from_str(&text::read(&path, limits::TABLE_BYTES)?)
            .map_err(|error| unreadable(&path, error))?;
        if sheet.format > FORMAT {
            refuse!("{} was written by a newer tangentflow; upgrade", path.display());
        }
        if !sheet.figures.iter().all(Figure::is_well_formed) {
            return Err(unreadable(&path, "a figure is damaged"));
        }
        Ok(sheet)
    }

    pub fn save(&self, path: &Path) -> Result<()> {
        atomic::write_with(path, |writer| Ok(serde_json::to_writer(writer, self)?))
    }

    /// The files that [`Self::draw`] writes.
    pub fn files(&self) -> Vec<String> {
        drawn_files(self.figures.iter().map(|figure| figure.name.as_str()))
    }

    /// Writes report.html, and each figure as SVG and as PNG.
    pub fn draw(&self, folder: &Path) -> Result<()> {
        let draw = |figure: &Figure| {
            let (svg, path) = (panels::draw(figure), folder.join("figures").join(&figure.name));
            let png = rasterise(&svg)
                .ok_or_else(|| Error::Failed(format!("cannot draw the figure {}", figure.name)))?;
            atomic::write(&path.with_extension("svg"), svg)?;
            atomic::write(&path.with_extension("png"), &png).map(|()| png)
        };
        // One at a time: side by side, the pixels would set the peak memory of a whole run.
        let pictures = self.figures.iter().map(draw).collect::<Result<Vec<Vec<u8>>>>()?;
        let Self { title, facts, tables, figures, configuration, formula, verdict, .. } = self;
        let contents = html::Contents { title, facts, tables, figures, configuration, formula, verdict };
        atomic::write(&folder.join(PAGE_FILE), html::page(&contents, &pictures))
    }

    /// Several named runs in one sheet: figures of the same name share their axes.
    pub fn overlay(runs: Vec<(String, Self)>) -> Self {
        let names: Vec<String> = runs.iter().map(|(name, _)| name.clone()).collect();
        let mut facts = vec![[vec![String::new()], names.clone()].concat()];
        let mut sheet = Self::new(names.join(" · "), String::new());
        for (index, (name, run)) in runs.into_iter().enumerate() {
            if !run.formula.is_empty() {
                sheet.formula += &format!("# {name}\n{}\n\n", run.formula);
            }
            for (label, value) in run.facts {
                let row = facts.iter().position(|row| row[0] == label).unwrap_or_else(|| {
                    facts.push([vec![label], vec![String::new(); names.len()]].concat());
                    facts.len() - 1
                });
                facts[row][index + 1] = value;
            }
            sheet.tables.extend(
                run.tables
                    .into_iter()
                    .map(|table| TextTable { heading: format!("{name}: {}", table.heading), ..table }),
            );
            for figure in run.figures {
                if !sheet.figures.iter().any(|known| known.name == figure.name) {
                    sheet.figures.push(Figure { panels: Vec::new(), ..figure.clone() });
                }
                sheet
                    .figures
                    .iter_mut()
                    .filter(|known| known.name == figure.name)
                    .for_each(|known| known.absorb(&name, index, &figure));
            }
        }
        sheet.tables.insert(0, TextTable { heading: "Runs".into(), rows: facts });
        sheet
    }
}

fn drawn_files<'a>(figures: impl Iterator<Item = &'a str>) -> Vec<String> {
    let pictures = figures.flat_map(|name| ["svg", "png"].map(|kind| format!("figures/{name}.{kind}")));
    pictures.chain([PAGE_FILE.into()]).collect()
}

/// The files that were drawn with a `page`, if it is one of ours.
pub fn files_of_page(page: &str) -> Vec<String> {
    let figures =
        page.split("<code>figures/").skip(1).filter_map(|rest| Some(rest.split_once(".svg</code>")?.0));
    if page.contains(" · tangentflow</title>") { drawn_files(figures) } else { Vec::new() }
}

/// With the built-in font alone, so that a figure looks the same on every machine.
fn rasterise(svg: &str) -> Option<Vec<u8>> {
    let font = usvg::FontdbResolver::new(|| {
        let mut fonts = usvg::fontdb::Database::new();
        fonts.load_font_data(dejavu::sans::regular().to_vec());
        fonts
    });
    let tree = usvg::Tree::from_str(
        svg,
        &Default::default(),
        &usvg::Resolvers { font: &font, ..Default::default() },
    )
    .ok()?;
    let size = tree.size().to_int_size().scale_by(RESOLUTION)?;
    let mut pixels = tiny_skia::Pixmap::new(size.width(), size.height())?;
    resvg::render(&tree, tiny_skia::Transform::from_scale(RESOLUTION, RESOLUTION), &mut pixels.as_mut());
    pixels.encode_png().ok()
}

#[cfg(test)]
mod tests {
    use super::figure::{Axis, Plot, Role};
    use super::*;

    fn sheet(values: [f64; 3]) -> Sheet {
        let plot = Plot::new(Axis::linear("x"), Axis::log("y"))
            .line("target", Role::Truth, [0.0, 1.0], [1.0, 2.0])
            .line("", Role::Own(0), [0.0, 1.0, 2.0], values);
        Sheet {
            figures: vec![Figure::new("history", "A caption.", [plot])],
            ..Sheet::new("run", String::new())
        }
    }

    #[test]
    fn degenerate_data_are_drawn_and_read_back() {
        for values in [[0.0; 3], [1.0; 3], [f64::NAN, -1.0, f64::INFINITY], [1e-300, 1.0, 1e300]] {
            let folder = tempfile::tempdir().unwrap();
            sheet(values).save(&folder.path().join(DATA_FILE)).unwrap();
            sheet(values).draw(folder.path()).unwrap();
            assert!(
                !std::fs::read_to_string(folder.path().join("figures/history.svg")).unwrap().contains("NaN")
            );
            assert_eq!(Sheet::load(folder.path()).unwrap().figures, sheet(values).figures);
        }
    }

    #[test]
    fn an_overlay_keeps_names_as_text_and_draws_shared_curves_once() {
        let folder = tempfile::tempdir().unwrap();
        Sheet::overlay(vec![("<script>&".into(), sheet([1.0; 3])), ("b".into(), sheet([2.0; 3]))])
            .draw(folder.path())
            .unwrap();
        let [page, svg] = ["report.html", "figures/history.svg"]
            .map(|name| std::fs::read_to_string(folder.path().join(name)).unwrap());
        assert!(
            [&page, &svg]
                .iter()
                .all(|text| text.contains("&lt;script&gt;&amp;") && !text.contains("<script"))
        );
        assert_eq!(svg.matches(">target<").count(), 1);
    }
}
