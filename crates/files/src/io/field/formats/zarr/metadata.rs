//! The JSON that describes a Zarr array.

use std::path::Path;

use base64::Engine;
use serde_json::Value;

use super::array::{Array, Encoding, Shard};
use crate::io::field::formats::compression::Codec;
use crate::io::field::formats::dense::Element;
use crate::io::field::variable::{Attempt, Attribute, Attributes, Variable};

fn items(value: &Value) -> &[Value] {
    value.as_array().map_or(if value.is_null() { &[] } else { std::slice::from_ref(value) }, Vec::as_slice)
}

fn sizes(value: &Value) -> Attempt<Vec<usize>> {
    Ok(serde_json::from_value(value.clone())?)
}

fn number(value: &Value) -> Option<f64> {
    value.as_f64().or_else(|| value.as_str()?.parse().ok())
}

pub fn attributes(object: &Value) -> Attributes {
    let entry = |(name, value): (&String, &Value)| {
        // xarray writes a real fill value as its eight bytes.
        let fill = value.as_str().filter(|_| name == "_FillValue").and_then(|text| {
            Some(vec![f64::from_le_bytes(
                base64::prelude::BASE64_STANDARD.decode(text).ok()?.try_into().ok()?,
            )])
        });
        let numbers = fill.or_else(|| items(value).iter().map(Value::as_f64).collect());
        let texts = || items(value).iter().map(|item| item.as_str().map(String::from)).collect::<Option<_>>();
        Some((name.clone(), numbers.map(Attribute::Numbers).or_else(|| texts().map(Attribute::Texts))?))
    };
    Attributes(object.as_object().into_iter().flatten().filter_map(entry).collect())
}

/// `None` for one that changes nothing when it is read.
fn codec(name: &Value, settings: &Value) -> Attempt<Option<Codec>> {
    Ok(Some(match name.as_str().unwrap_or_default().trim_start_matches("numcodecs.") {
        "zlib" => Codec::Zlib,
        "gzip" => Codec::Gzip,
        "zstd" => Codec::Zstd,
        "lz4" => Codec::Lz4,
        "blosc" => Codec::Blosc,
        "shuffle" => Codec::Shuffle(settings["elementsize"].as_u64().unwrap_or(4) as usize),
        "crc32c" => Codec::Crc32c,
        "fletcher32" => Codec::Fletcher32,
        "bitround" => return Ok(None),
        _ => return Err(format!("it uses the codec {name}; save it with zstd, zlib, LZ4 or Blosc").into()),
    }))
}

/// Applies a list of version 3's codecs to the `array`.
fn apply(codecs: &Value, array: &mut Array) -> Attempt<()> {
    for step in items(codecs) {
        let (settings, encoding) = (&step["configuration"], &mut array.encoding);
        match step["name"].as_str() {
            Some("bytes") => encoding.element.is_big_endian = settings["endian"] == "big",
            Some("transpose") => {
                let order =
                    sizes(&settings["order"])?.into_iter().map(|axis| encoding.order.get(axis).copied());
                encoding.order = order.collect::<Option<_>>().ok_or("its order of axes is invalid")?;
            }
            Some("sharding_indexed") if items(codecs).len() == 1 && array.shard.is_none() => {
                let checksums =
                    items(&settings["index_codecs"]).iter().filter(|step| step["name"] == "crc32c");
                array.shard = Some(Shard {
                    chunk: sizes(&settings["chunk_shape"])?,
                    index_codecs: checksums.map(|_| Codec::Crc32c).collect(),
                    is_index_first: settings["index_location"] == "start",
                });
                apply(&settings["codecs"], array)?;
            }
            _ => encoding.codecs.extend(codec(&step["name"], settings)?),
        }
    }
    Ok(())
}

/// Version 3's name of a type, in NumPy's notation.
fn numpy_name(data_type: &Value) -> String {
    let name = data_type.as_str().or(data_type["name"].as_str()).unwrap_or_default();
    let (kind, bits) = name.split_at(name.find(|letter: char| letter.is_ascii_digit()).unwrap_or(0));
    match (kind, bits.parse::<usize>()) {
        ("float" | "int" | "uint" | "complex", Ok(bits)) => format!("<{}{}", &kind[..1], bits / 8),
        ("numpy.datetime" | "numpy.timedelta", _) if data_type["configuration"]["scale_factor"] == 1 => {
            format!("<M8[{}]", data_type["configuration"]["unit"].as_str().unwrap_or_default())
        }
        _ => name.into(),
    }
}

/// Of the metadata of the `third` and of the `second` version, one is null.
pub fn describe(
    folder: &Path,
    name: &str,
    third: &Value,
    second: &Value,
    own: &Value,
) -> Attempt<(Variable, Array)> {
    let is_second = third.is_null();
    let metadata = if is_second { second } else { third };
    let dtype = if is_second {
        second["dtype"].as_str().unwrap_or("records").into()
    } else {
        numpy_name(&third["data_type"])
    };
    let ((element, units), shape) = (Element::of_numpy(&dtype)?, sizes(&metadata["shape"])?);
    let keys = &third["chunk_key_encoding"];
    let prefix = (!is_second && keys["name"] != "v2").then_some("c");
    let separator = second["dimension_separator"].as_str().or(keys["configuration"]["separator"].as_str());
    let mut array = Array {
        folder: folder.into(),
        prefix,
        separator: if separator.map_or(prefix.is_some(), |separator| separator == "/") { "/" } else { "." }
            .into(),
        block: sizes(if is_second {
            &second["chunks"]
        } else {
            &third["chunk_grid"]["configuration"]["chunk_shape"]
        })?,
        shard: None,
        encoding: Encoding { element, order: (0..shape.len()).collect(), codecs: Vec::new() },
        // Without a fill value, zarr leaves out the chunks that are all zeros.
        fill: items(&metadata["fill_value"]).first().map_or(Some(0.0), number).unwrap_or(f64::NAN),
    };
    if second["order"] == "F" {
        array.encoding.order.reverse();
    }
    for step in items(&second["filters"]).iter().chain(items(&second["compressor"])) {
        array.encoding.codecs.extend(codec(&step["id"], step)?);
    }
    apply(&third["codecs"], &mut array)?;
    let chunk = array.shard.as_ref().map_or(&array.block, |shard| &shard.chunk).clone();
    if [&chunk, &array.block].iter().any(|sizes| sizes.len() != shape.len() || sizes.contains(&0)) {
        return Err("its chunks do not fit its shape".into());
    }
    let names = items(if is_second { &own["_ARRAY_DIMENSIONS"] } else { &third["dimension_names"] });
    let mut variable = Variable {
        name: name.into(),
        shape,
        dimensions: names.iter().map(|name| name.as_str().unwrap_or_default().into()).collect(),
        attributes: attributes(own),
        numbers: element.numbers(),
        fill: Some(array.fill),
        chunk,
        ..Variable::default()
    };
    variable.attributes.0.extend(units.map(|units| ("units".into(), Attribute::Texts(vec![units]))));
    Ok((variable, array))
}
