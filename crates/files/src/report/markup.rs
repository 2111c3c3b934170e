//! Text and pictures inside HTML and SVG.

/// Text as it must be written in HTML or SVG to stay text.
pub fn escaped(text: &str) -> String {
    let printable: String = text.chars().filter(|&letter| !letter.is_control() || letter == '\n').collect();
    printable.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

pub fn png_address(png: &[u8]) -> String {
    use base64::Engine;
    format!("data:image/png;base64,{}", base64::engine::general_purpose::STANDARD.encode(png))
}
