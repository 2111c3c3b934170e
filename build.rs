//! Lists the files of closures/, so that shipping a closure takes nothing but its file.

use std::path::{Path, PathBuf};

fn main() -> std::io::Result<()> {
    println!("cargo::rerun-if-changed=closures");
    let folder = std::path::absolute("closures")?;
    let mut paths: Vec<PathBuf> =
        std::fs::read_dir(folder)?.map(|entry| entry.map(|entry| entry.path())).collect::<Result<_, _>>()?;
    paths.retain(|path| path.extension().is_some_and(|extension| extension == "toml"));
    paths.sort();
    let entry = |path: &PathBuf| {
        let name = path.file_stem().unwrap_or_default().to_string_lossy();
        format!(
            "ShippedClosure {{ name: {name:?}, tuned_name: \"tuned_{name}\", text: include_str!({path:?}) }},\n"
        )
    };
    let list = format!("&[\n{}]", paths.iter().map(entry).collect::<String>());
    std::fs::write(Path::new(&std::env::var_os("OUT_DIR").unwrap_or_default()).join("closures.rs"), list)
}
