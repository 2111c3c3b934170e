//! Text files as people save them. This is the one place that decodes bytes.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

use super::unreadable;
use crate::Result;
use crate::error::refuse;

/// The text of a file, with `\n` for every kind of line end.
pub fn read(path: &Path, limit: u64) -> Result<String> {
    let mut bytes = Vec::new();
    super::open(path, limit)?.take(limit).read_to_end(&mut bytes).map_err(|error| unreadable(path, error))?;
    decode(&bytes).map_err(|error| error.about(path.display()))
}

/// A byte-order mark decides; then the zero bytes of UTF-16; then UTF-8. What is left is read as
/// Windows-1252. Digits are the same in every code page, so a wrong guess can only spoil a name,
/// which then is not found and is listed as it was read.
pub fn decode(bytes: &[u8]) -> Result<String> {
    let zeros = |parity: usize| {
        4 * bytes.iter().take(400).skip(parity).step_by(2).filter(|&&byte| byte == 0).count()
            > bytes.len().min(400)
    };
    let encoding = match Encoding::for_bom(bytes) {
        Some((encoding, _)) => encoding,
        None if zeros(1) => UTF_16LE,
        None if zeros(0) => UTF_16BE,
        None if std::str::from_utf8(bytes).is_ok() => UTF_8,
        None => WINDOWS_1252,
    };
    let text = encoding.decode(bytes).0;
    // Old tools end a file with Ctrl-Z, and some pad it with zeros.
    let text = text.trim_start_matches('\u{feff}').trim_end_matches(['\u{1a}', '\0']);
    if text.contains('\0') {
        refuse!("this is not a text file; save it as UTF-8 text");
    }
    Ok(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace('\r', "\n"))
}
