//! Facts and tables, laid out for a terminal.

use crate::report::TextTable;

pub type Facts = Vec<(String, String)>;

/// Writes `rows` in aligned columns.
pub fn write_rows(formatter: &mut std::fmt::Formatter<'_>, rows: &[Vec<String>]) -> std::fmt::Result {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    for row in rows {
        let cells: Vec<String> =
            row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width(column))).collect();
        writeln!(formatter, "{}", cells.join("  ").trim_end())?;
    }
    Ok(())
}

pub fn write_facts(formatter: &mut std::fmt::Formatter<'_>, facts: Facts) -> std::fmt::Result {
    write_rows(formatter, &facts.into_iter().map(|(label, value)| vec![label, value]).collect::<Vec<_>>())
}

/// In the order of the report.
pub fn write_outcome(
    formatter: &mut std::fmt::Formatter<'_>,
    verdict: &[String],
    tables: &[TextTable],
    facts: Facts,
) -> std::fmt::Result {
    verdict.iter().try_for_each(|paragraph| writeln!(formatter, "{paragraph}\n"))?;
    tables.iter().try_for_each(|table| write_table(formatter, table).and_then(|()| writeln!(formatter)))?;
    write_facts(formatter, facts)
}

pub fn write_table(formatter: &mut std::fmt::Formatter<'_>, table: &TextTable) -> std::fmt::Result {
    writeln!(formatter, "{}", table.heading).and_then(|()| write_rows(formatter, &table.rows))
}
