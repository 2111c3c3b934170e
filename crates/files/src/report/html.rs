//! The report: one page that needs no other file.

use serde::{Deserialize, Serialize};

use super::figure::Figure;
use super::markup::{escaped, png_address};

const STYLE: &str = "body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: white; max-width: 960px; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; overflow-wrap: anywhere } h2 { font-size: 1.15rem; margin-top: 2rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; display: block; overflow-x: auto }
th, td { text-align: left; padding: 0.2rem 1.2rem 0.2rem 0; border-bottom: 1px solid #ddd; vertical-align: top; min-width: 5.5em }
small { color: #555; white-space: nowrap } figure { margin: 2rem 0 } figure div { overflow-x: auto } img { max-width: max(100%, 680px) } figcaption { color: #444 }
figure.single { display: inline-block; vertical-align: top; width: 470px; max-width: 100%; margin: 1rem 0 } .single img { max-width: 100% }
pre { background: #f5f5f5; padding: 1rem; white-space: pre-wrap; overflow-wrap: anywhere }
.hint { display: none; color: #555; font-style: italic } th:first-child { position: sticky; left: 0; background: white }
@media (max-width: 720px) { .hint { display: block } }";

/// Rows of text under a heading. The first row names the columns.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TextTable {
    pub heading: String,
    pub rows: Vec<Vec<String>>,
}

/// What a page shows.
pub struct Contents<'a> {
    pub title: &'a str,
    pub facts: &'a [(String, String)],
    pub tables: &'a [TextTable],
    pub figures: &'a [Figure],
    pub configuration: &'a str,
    pub formula: &'a str,
    pub verdict: &'a [String],
}

/// The first cell of a row is its heading, and so is every cell of a first row that `has_header`.
fn table(rows: &[Vec<String>], has_header: bool) -> String {
    let row = |(number, cells): (usize, &Vec<String>)| {
        let cell = |(column, text): (usize, &String)| {
            let tag = if column == 0 || (has_header && number == 0) { "th" } else { "td" };
            // An interval is not broken across lines.
            match text
                .split_once(" [")
                .filter(|(value, rest)| value.parse::<f64>().is_ok() && rest.ends_with(']'))
            {
                Some((value, rest)) => {
                    format!("<{tag}>{} <small>[{}</small></{tag}>", escaped(value), escaped(rest))
                }
                None => format!("<{tag}>{}</{tag}>", escaped(text)),
            }
        };
        format!("<tr>{}</tr>\n", cells.iter().enumerate().map(cell).collect::<String>())
    };
    format!("<table>\n{}</table>\n", rows.iter().enumerate().map(row).collect::<String>())
}

/// `pictures` are the figures as PNG.
pub fn page(sheet: &Contents, pictures: &[Vec<u8>]) -> String {
    let title = escaped(sheet.title);
    let facts = table(
        &sheet.facts.iter().map(|(label, value)| vec![label.clone(), value.clone()]).collect::<Vec<_>>(),
        false,
    );
    let (mut body, details) = match sheet.verdict {
        [] => (facts, String::new()),
        verdict => (
            verdict.iter().map(|paragraph| format!("<p>{}</p>\n", escaped(paragraph))).collect(),
            format!("<h2>Details</h2>\n{facts}"),
        ),
    };
    body += "<p class=\"hint\">Wide tables and figures scroll sideways.</p>\n";
    for TextTable { heading, rows } in sheet.tables {
        body += &format!("<h2>{}</h2>\n{}", escaped(heading), table(rows, true));
    }
    if !sheet.formula.is_empty() {
        body += &format!("<h2>Formula</h2>\n<pre>{}</pre>\n", escaped(sheet.formula));
    }
    for (figure, png) in sheet.figures.iter().zip(pictures) {
        let (caption, name, width) = (
            escaped(&figure.caption),
            escaped(&figure.name),
            super::svg::PANEL_WIDTH * figure.panels.len().min(2) as f64,
        );
        // On a phone, two panels scroll, since they would be too small to read. On a laptop, single ones pair up.
        let class = if figure.panels.len() > 1 { "" } else { " class=\"single\"" };
        body += &format!(
            "<figure{class}><div><img width=\"{width}\" alt=\"{caption}\" src=\"{}\"></div>\n",
            png_address(png)
        );
        body += &format!("<figcaption>{caption} <code>figures/{name}.svg</code></figcaption></figure>\n");
    }
    body += &details;
    if !sheet.configuration.is_empty() {
        body += &format!(
            "<details><summary>Configuration</summary><pre>{}</pre></details>\n",
            escaped(sheet.configuration)
        );
    }
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title} · tangentflow</title>\n<style>\n{STYLE}\n</style>\n<h1>{title}</h1>\n{body}</html>\n"
    )
}
