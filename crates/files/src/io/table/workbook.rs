//! The sheets of an Excel or OpenDocument workbook, as rows of text.

use std::io::{Cursor, Read};
use std::path::Path;

use calamine::{Data, Reader};

use super::cells::Row;
use crate::error::refuse;
use crate::io::input::{open, unreadable};
use crate::{Result, limits};

/// Its title and its rows.
pub type Sheet = (String, Vec<Row>);

fn text(cell: &Data) -> String {
    match cell {
        // This form has no other reading.
        Data::Float(number) if number.fract() != 0.0 => format!("{number:e}"),
        // A time of day is stored as a date on day zero.
        Data::DateTime(time) if time.is_duration() || time.as_f64() < 1.0 => {
            let milliseconds = (time.as_f64() * 86_400_000.0).round() as u64;
            format!(
                "{}:{}:{}",
                milliseconds / 3_600_000,
                milliseconds / 60_000 % 60,
                (milliseconds % 60_000) as f64 / 1000.0
            )
        }
        Data::DateTime(time) => {
            let (year, month, day, hour, minute, second, milliseconds) = time.to_ymd_hms_milli();
            format!("{year}-{month}-{day} {hour}:{minute}:{second}.{milliseconds:03}")
        }
        Data::Error(_) => "#N/A".into(),
        other => other.to_string().trim().into(),
    }
}

/// The sheet that is `wanted`, or all of them. `None` if the file is no workbook.
pub fn sheets(path: &Path, wanted: Option<&str>) -> Result<Option<Vec<Sheet>>> {
    let (mut file, mut bytes) = (open(path, limits::TABLE_BYTES)?, Vec::new());
    file.by_ref().take(4).read_to_end(&mut bytes).map_err(|error| unreadable(path, error))?;
    if bytes != b"PK\x03\x04" && bytes != b"\xd0\xcf\x11\xe0" {
        return Ok(None);
    }
    file.read_to_end(&mut bytes).map_err(|error| unreadable(path, error))?;
    let read = std::panic::catch_unwind(|| {
        calamine::open_workbook_auto_from_rs(Cursor::new(&bytes)).map(|mut book| book.worksheets())
    });
    let Ok(Ok(mut sheets)) = read else {
        refuse!(
            "{} is neither a text file nor a readable workbook; save it as .xlsx or as CSV",
            path.display()
        );
    };
    if let Some(wanted) = wanted {
        let titles = sheets.iter().map(|(title, _)| format!("`{title}`")).collect::<Vec<String>>().join(", ");
        sheets.retain(|(title, _)| title.to_lowercase() == wanted.to_lowercase());
        if sheets.is_empty() {
            refuse!("{} has no sheet `{wanted}`; choose from {titles}", path.display());
        }
    }
    let rows = |range: &calamine::Range<Data>| {
        let (top, left) = range.start().unwrap_or_default();
        let row = |(cells, line): (&[Data], usize)| {
            let cells: Vec<String> =
                std::iter::repeat_n(String::new(), left as usize).chain(cells.iter().map(text)).collect();
            Row { line, text: cells.join("\t"), cells, is_comment: false }
        };
        range.rows().zip(top as usize + 1..).map(row).collect()
    };
    Ok(Some(sheets.iter().map(|(title, range)| (title.clone(), rows(range))).collect()))
}
