//! Gathers a block of a Zarr array from its chunks.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::PathBuf;

use ndarray::{ArrayD, ArrayViewMutD, Dimension, Slice};

use crate::io::field::formats::compression::Codec;
use crate::io::field::formats::dense::{Dense, Element};
use crate::io::field::variable::{Attempt, Part};

pub struct Array {
    pub folder: PathBuf,
    /// What comes before a chunk's indices in its name, and what comes between them.
    pub prefix: Option<&'static str>,
    pub separator: String,
    /// The shape of a file's block.
    pub block: Vec<usize>,
    pub shard: Option<Shard>,
    pub encoding: Encoding,
    /// The value of a chunk that has no file.
    pub fill: f64,
}

/// Several chunks in one file, with an index of their places.
pub struct Shard {
    pub chunk: Vec<usize>,
    pub index_codecs: Vec<Codec>,
    pub is_index_first: bool,
}

pub struct Encoding {
    pub element: Element,
    /// The axes in the order in which they are stored.
    pub order: Vec<usize>,
    /// In the order in which they were applied.
    pub codecs: Vec<Codec>,
}

fn decode(codecs: &[Codec], bytes: Vec<u8>) -> Attempt<Vec<u8>> {
    codecs.iter().rev().try_fold(bytes, |bytes, codec| codec.decode(&bytes))
}

fn read_at(mut file: &File, start: u64, length: u64) -> Attempt<Vec<u8>> {
    let mut bytes = Vec::new();
    file.seek(SeekFrom::Start(start))?;
    file.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}

/// Calls `fill` for each `block` that the `ranges` touch: with its indices, the ranges within it, and
/// that part of the `output`.
fn for_each_block(
    block: &[usize],
    ranges: &[Range<usize>],
    mut output: ArrayViewMutD<f64>,
    mut fill: impl FnMut(&[usize], &[Range<usize>], ArrayViewMutD<f64>) -> Attempt<()>,
) -> Attempt<()> {
    let axes = || ranges.iter().zip(block);
    let counts: Vec<usize> =
        axes().map(|(range, size)| range.end.div_ceil(*size) - range.start / size).collect();
    for offsets in ndarray::indices(counts) {
        let indices: Vec<usize> =
            axes().zip(offsets.slice()).map(|((range, size), offset)| range.start / size + offset).collect();
        let overlap = |axis: usize, origin: usize| {
            let first = indices[axis] * block[axis];
            ranges[axis].start.max(first) - origin..ranges[axis].end.min(first + block[axis]) - origin
        };
        let within: Vec<Range<usize>> =
            (0..block.len()).map(|axis| overlap(axis, indices[axis] * block[axis])).collect();
        let part = output.slice_each_axis_mut(|axis| {
            Slice::from(overlap(axis.axis.index(), ranges[axis.axis.index()].start))
        });
        fill(&indices, &within, part)?;
    }
    Ok(())
}

impl Encoding {
    fn read(
        &self,
        bytes: Vec<u8>,
        shape: &[usize],
        ranges: &[Range<usize>],
        part: Part,
        output: ArrayViewMutD<f64>,
    ) -> Attempt<()> {
        let (shape, ranges): (Vec<usize>, Vec<Range<usize>>) =
            self.order.iter().map(|&axis| (shape[axis], ranges[axis].clone())).unzip();
        let dense = Dense::new(decode(&self.codecs, bytes)?, 0, &shape, self.element, false)?;
        output.permuted_axes(self.order.clone()).assign(&dense.read(&ranges, part)?);
        Ok(())
    }
}

impl Array {
    pub fn read(&self, ranges: &[Range<usize>], part: Part) -> Attempt<ArrayD<f64>> {
        let fill = if part == Part::Real { self.fill } else { 0.0 };
        let mut output = ArrayD::from_elem(ranges.iter().map(Range::len).collect::<Vec<usize>>(), fill);
        for_each_block(&self.block, ranges, output.view_mut(), |indices, ranges, output| {
            let parts: Vec<String> = self
                .prefix
                .map(String::from)
                .into_iter()
                .chain(indices.iter().map(usize::to_string))
                .collect();
            let name = if parts.is_empty() { "0".into() } else { parts.join(&self.separator) };
            match (File::open(self.folder.join(name)), &self.shard) {
                (Err(error), _) if error.kind() == std::io::ErrorKind::NotFound => Ok(()),
                (file, None) => {
                    self.encoding.read(read_at(&file?, 0, u64::MAX)?, &self.block, ranges, part, output)
                }
                (file, Some(shard)) => self.read_shard(&file?, shard, ranges, part, output),
            }
        })?;
        Ok(output)
    }

    fn read_shard(
        &self,
        file: &File,
        shard: &Shard,
        ranges: &[Range<usize>],
        part: Part,
        output: ArrayViewMutD<f64>,
    ) -> Attempt<()> {
        let counts: Vec<usize> =
            self.block.iter().zip(&shard.chunk).map(|(block, chunk)| block / chunk).collect();
        // The index's only codecs are checksums.
        let length = (16 * counts.iter().product::<usize>() + 4 * shard.index_codecs.len()) as u64;
        let start = if shard.is_index_first { 0 } else { file.metadata()?.len().saturating_sub(length) };
        let index = decode(&shard.index_codecs, read_at(file, start, length)?)?;
        for_each_block(&shard.chunk, ranges, output, |indices, ranges, output| {
            let number = indices.iter().zip(&counts).fold(0, |number, (index, count)| number * count + index);
            let entry =
                index.as_chunks::<8>().0.get(2 * number..2 * number + 2).ok_or("a shard is too short")?;
            match [entry[0], entry[1]].map(u64::from_le_bytes) {
                [u64::MAX, _] => Ok(()),
                [start, length] => {
                    self.encoding.read(read_at(file, start, length)?, &shard.chunk, ranges, part, output)
                }
            }
        })
    }
}
