//! NetCDF-3. NetCDF-4 is read as the HDF5 that it is.

use std::ops::Range;
use std::path::Path;

use ndarray::ArrayD;
use netcdf_reader::{NcAttribute, NcFile, NcSliceInfo, NcSliceInfoElem, NcType, NcVariable};

use crate::io::field::variable::{Attempt, Attribute, Attributes, Contents, Numbers, Part, Reader, Variable};

struct NetCdf(NcFile);

fn attributes(list: &[NcAttribute]) -> Attributes {
    let entry = |NcAttribute { name, value, .. }: &NcAttribute| {
        let text = value.as_string().map(|text| Attribute::Texts(vec![text]));
        Some((name.clone(), text.or_else(|| value.as_f64_vec().map(Attribute::Numbers))?))
    };
    Attributes(list.iter().filter_map(entry).collect())
}

fn describe(variable: &NcVariable) -> Variable {
    Variable {
        name: variable.name.clone(),
        shape: variable.dimensions.iter().map(|dimension| dimension.size as usize).collect(),
        dimensions: variable.dimensions.iter().map(|dimension| dimension.name.clone()).collect(),
        attributes: attributes(&variable.attributes),
        numbers: match variable.dtype {
            NcType::Float | NcType::Double => Numbers::Real,
            NcType::Byte | NcType::UByte => Numbers::Integer(1),
            NcType::Short | NcType::UShort => Numbers::Integer(2),
            NcType::Int | NcType::UInt => Numbers::Integer(4),
            _ => Numbers::Integer(8),
        },
        fault: matches!(variable.dtype, NcType::Char).then(|| "it is text".into()),
        ..Variable::default()
    }
}

pub fn open(path: &Path) -> Attempt<Contents> {
    let file = NcFile::open(path)?;
    let root = file.root_group()?;
    let (variables, groups) =
        (root.variables.iter().map(describe).collect(), [(String::new(), attributes(&root.attributes))]);
    Ok(Contents::new(variables, groups.into(), NetCdf(file)))
}

impl Reader for NetCdf {
    fn read(&self, number: usize, ranges: &[Range<usize>], _: Part) -> Attempt<ArrayD<f64>> {
        let slice = |range: &Range<usize>| NcSliceInfoElem::Slice {
            start: range.start as u64,
            end: range.end as u64,
            step: 1,
        };
        let name = &self.0.root_group()?.variables[number].name;
        Ok(self.0.read_variable_slice_as_f64(
            name,
            &NcSliceInfo { selections: ranges.iter().map(slice).collect() },
        )?)
    }
}
