//! Tables of numbers out. Every number reads back as the same f64.

use std::io::Write;
use std::path::Path;

use super::atomic;

/// Named columns. A column that is shorter than the longest ends in empty cells.
#[derive(Clone, Debug, Default)]
pub struct Columns(Vec<(String, Vec<f64>)>);

impl Columns {
    pub fn with(mut self, name: impl Into<String>, values: impl IntoIterator<Item = f64>) -> Self {
        self.0.push((name.into(), values.into_iter().collect()));
        self
    }

    pub fn rows(&self) -> usize {
        self.0.iter().map(|(_, values)| values.len()).max().unwrap_or(0)
    }

    pub fn write(&self, path: &Path) -> std::io::Result<()> {
        atomic::replace(path, |writer| self.encode(writer, true))
    }

    /// Adds the rows to a file that has the header already, in one write.
    pub fn append(&self, path: &Path) -> std::io::Result<()> {
        let mut text = Vec::new();
        self.encode(&mut text, false)?;
        atomic::patiently(|| std::fs::File::options().append(true).open(path))?.write_all(&text)
    }

    fn encode(&self, writer: &mut dyn Write, with_header: bool) -> std::io::Result<()> {
        let cell = |value: Option<&f64>| match value {
            Some(value) if value.fract() == 0.0 && value.abs() < 1e15 => format!("{value}"),
            Some(value) if value.is_finite() => format!("{value:?}"),
            _ => String::new(),
        };
        let mut writer = csv::Writer::from_writer(writer);
        if with_header {
            writer.write_record(self.0.iter().map(|(name, _)| name))?;
        }
        for row in 0..self.rows() {
            writer.write_record(self.0.iter().map(|(_, values)| cell(values.get(row))))?;
        }
        writer.flush()
    }
}
