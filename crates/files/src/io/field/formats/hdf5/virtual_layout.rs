//! Virtual datasets: blocks of other datasets, laid side by side.

use std::ops::Range;
use std::rc::Rc;

use hdf5_reader::Hdf5File;
use hdf5_reader::global_heap::GlobalHeapCollection;
use hdf5_reader::io::Cursor;
use ndarray::{ArrayD, Axis, Dimension};

use crate::io::field::variable::{Attempt, Contents, Part};
use crate::limits;

const IRREGULAR: &str = "it is virtual, and not made of plain blocks; copy it to an ordinary dataset";

/// The indices along each axis, or `None` for everything.
type Selection = Option<Vec<Vec<usize>>>;

pub struct Mapping {
    file: String,
    dataset: String,
    source: Selection,
    destination: Selection,
}

fn selection(cursor: &mut Cursor) -> Attempt<Selection> {
    let (kind, version) = (cursor.read_u32_le()?, cursor.read_u32_le()?);
    let (is_regular, width) = match (kind, version) {
        (3, _) => return Ok(cursor.skip(8).map(|()| None)?),
        (2, 1) => cursor.skip(8).map(|()| (false, 4))?,
        (2, 2) => cursor.skip(5).map(|()| (true, 8))?,
        (2, _) => (cursor.read_u8()? & 1 == 1, cursor.read_u8()?.into()),
        _ => return Err(IRREGULAR.into()),
    };
    let rank = cursor.read_u32_le()?.min(32) as usize;
    let mut next = || -> Attempt<usize> {
        let (number, unlimited) = (cursor.read_uvar(width)?, u64::MAX >> (64 - 8 * width));
        if number == unlimited || number > limits::STEPS as u64 {
            Err(IRREGULAR.into())
        } else {
            Ok(number as usize)
        }
    };
    let mut axes = vec![Vec::new(); rank];
    if is_regular {
        for indices in &mut axes {
            let (start, stride, count, block) = (next()?, next()?, next()?, next()?);
            indices.extend(
                (0..count).flat_map(|number| (start + number * stride..).take(block)).take(limits::STEPS),
            );
        }
        return Ok(Some(axes));
    }
    let mut total = 0;
    for _ in 0..next()? {
        let corners = (0..2 * rank).map(|_| next()).collect::<Attempt<Vec<usize>>>()?;
        (0..rank).for_each(|axis| axes[axis].extend(corners[axis]..=corners[rank + axis]));
        total += (0..rank).map(|axis| (corners[axis]..corners[rank + axis] + 1).len()).product::<usize>();
    }
    for indices in &mut axes {
        indices.sort_unstable();
        indices.dedup();
    }
    if axes.iter().map(Vec::len).product::<usize>() == total { Ok(Some(axes)) } else { Err(IRREGULAR.into()) }
}

/// From object `index` of the global heap at `address`.
pub fn mappings(file: &Hdf5File, (address, index): (u64, u32)) -> Attempt<Vec<Mapping>> {
    let (offsets, lengths) = (file.superblock().offset_size, file.superblock().length_size);
    let heap = GlobalHeapCollection::parse_at_storage(file.storage(), address, offsets, lengths)?;
    let mut cursor = Cursor::new(&heap.get_object(index as u16).ok_or(IRREGULAR)?.data);
    let (version, mut mappings) = (cursor.read_u8()?, Vec::<Mapping>::new());
    for _ in 0..cursor.read_length(lengths)? {
        // The flags say that the file or the dataset is an earlier mapping's, or that the file is this one.
        let flags = if version > 0 { cursor.read_u8()? } else { 0 };
        let mut name = |is_shared: bool, of: fn(&Mapping) -> &String| -> Attempt<String> {
            Ok(match is_shared {
                true => of(mappings.get(cursor.read_length(lengths)? as usize).ok_or(IRREGULAR)?).clone(),
                false => cursor.read_null_terminated_string()?,
            })
        };
        let file = if flags & 4 != 0 { ".".into() } else { name(flags & 1 != 0, |mapping| &mapping.file)? };
        let dataset = name(flags & 2 != 0, |mapping| &mapping.dataset)?;
        mappings.push(Mapping {
            file,
            dataset,
            source: selection(&mut cursor)?,
            destination: selection(&mut cursor)?,
        });
    }
    Ok(mappings)
}

/// What no mapping covers is NaN.
pub fn read(
    mappings: &[Mapping],
    shape: &[usize],
    ranges: &[Range<usize>],
    part: Part,
    open: impl Fn(&str) -> Attempt<Rc<Contents>>,
) -> Attempt<ArrayD<f64>> {
    let mut output = ArrayD::from_elem(ranges.iter().map(Range::len).collect::<Vec<usize>>(), f64::NAN);
    let everything =
        |shape: &[usize]| shape.iter().map(|&length| (0..length).collect()).collect::<Vec<Vec<usize>>>();
    let whole = mappings.iter().any(|mapping| mapping.destination.is_none()).then(|| everything(shape));
    for mapping in mappings {
        let destination = mapping.destination.as_ref().or(whole.as_ref()).ok_or(IRREGULAR)?;
        let within = |(indices, range): (&Vec<usize>, &Range<usize>)| {
            indices.partition_point(|&index| index < range.start)
                ..indices.partition_point(|&index| index < range.end)
        };
        let wanted: Vec<Range<usize>> = destination.iter().zip(ranges).map(within).collect();
        if wanted.iter().any(Range::is_empty) {
            continue;
        }
        let contents = open(&mapping.file)?;
        let variable = contents.get(mapping.dataset.trim_start_matches('/'));
        let variable = variable
            .ok_or_else(|| format!("its virtual dataset needs `{}` in {}", mapping.dataset, mapping.file))?;
        let all_of_it = mapping.source.is_none().then(|| everything(&variable.shape));
        let source = mapping.source.as_ref().or(all_of_it.as_ref()).ok_or(IRREGULAR)?;
        // The two have the same long axes, in order, among any number of single indices.
        let lengths = |axes: &[Vec<usize>]| {
            axes.iter().map(Vec::len).filter(|&length| length != 1).collect::<Vec<usize>>()
        };
        if lengths(source) != lengths(destination) || source.len() != variable.shape.len() {
            return Err(IRREGULAR.into());
        }
        let mut long = destination
            .iter()
            .zip(&wanted)
            .filter(|(indices, _)| indices.len() > 1)
            .map(|(_, own)| own.clone());
        let taken: Vec<&[usize]> = source
            .iter()
            .map(|indices| &indices[if indices.len() > 1 { long.next().unwrap_or_default() } else { 0..1 }])
            .collect();
        let bounds: Vec<Range<usize>> =
            taken.iter().map(|indices| indices[0]..indices[indices.len() - 1] + 1).collect();
        let mut block = contents.read_stored(variable, &bounds, part)?;
        for (axis, indices) in
            taken.iter().enumerate().filter(|(axis, indices)| indices.len() < bounds[*axis].len())
        {
            block = block
                .select(Axis(axis), &indices.iter().map(|index| index - indices[0]).collect::<Vec<usize>>());
        }
        let mut place = vec![0; ranges.len()];
        for (offsets, value) in
            ndarray::indices(wanted.iter().map(Range::len).collect::<Vec<usize>>()).into_iter().zip(&block)
        {
            for (axis, offset) in offsets.slice().iter().enumerate() {
                place[axis] = destination[axis][wanted[axis].start + offset] - ranges[axis].start;
            }
            output[place.as_slice()] = *value;
        }
    }
    Ok(output)
}
