//! Guards against two faults of the reader crate, by changing what it sees of a dataset's header.
//!
//! - It cannot open a virtual dataset. It is shown an empty one, and we read the mappings.
//! - It numbers the chunks of a fixed index by the shape, where HDF5 goes by the maximum shape. It is
//!   shown a dataset that has grown to its maximum.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::Path;
use std::sync::Arc;

use hdf5_reader::checksum::jenkins_lookup3;
use hdf5_reader::error::Error;
use hdf5_reader::group::Group;
use hdf5_reader::io::Cursor;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::storage::{FileStorage, Storage, StorageBuffer};
use hdf5_reader::{FilterRegistry, Hdf5File, OpenOptions};

use super::links::links;
use crate::io::field::formats::compression::Codec;
use crate::io::field::variable::Attempt;

const DATASPACE: u16 = 1;
const LAYOUT: u16 = 8;
const CONTINUATION: u16 = 16;

pub struct Mended {
    pub file: Hdf5File,
    /// By a dataset's address: its true shape, and the heap and the index of its mappings.
    pub shapes: HashMap<u64, Vec<u64>>,
    pub virtual_layouts: HashMap<u64, (u64, u32)>,
    /// By their place in the file.
    patches: BTreeMap<u64, Vec<u8>>,
    visited: HashSet<u64>,
}

struct Patched(FileStorage, BTreeMap<u64, Vec<u8>>);

impl Storage for Patched {
    fn len(&self) -> u64 {
        self.0.len()
    }

    fn read_range(&self, offset: u64, length: usize) -> Result<StorageBuffer, Error> {
        let stored = self.0.read_range(offset, length)?;
        let before_end = self.1.range(..offset + length as u64).rev();
        let mut patches =
            before_end.take_while(|(start, bytes)| **start + bytes.len() as u64 > offset).peekable();
        if patches.peek().is_none() {
            return Ok(stored);
        }
        let mut bytes = stored.to_vec();
        for (&start, patch) in patches {
            let new = patch.iter().skip(offset.saturating_sub(start) as usize);
            bytes
                .iter_mut()
                .skip(start.saturating_sub(offset) as usize)
                .zip(new)
                .for_each(|(byte, new)| *byte = *new);
        }
        Ok(StorageBuffer::from_vec(bytes))
    }
}

fn open_patched(path: &Path, patches: BTreeMap<u64, Vec<u8>>) -> Attempt<Hdf5File> {
    let mut filters = FilterRegistry::new();
    for (number, codec) in [(32000, Codec::Lzf), (32001, Codec::Blosc), (32015, Codec::Zstd)] {
        filters.register(
            number,
            Box::new(move |_, bytes, _| {
                codec.decode(bytes).map_err(|error| Error::InvalidData(error.to_string()))
            }),
        );
    }
    let options = OpenOptions::default().with_filter_registry(filters);
    Ok(Hdf5File::from_storage_with_options(Arc::new(Patched(FileStorage::open(path)?, patches)), options)?)
}

impl Mended {
    pub fn open(path: &Path) -> Attempt<Self> {
        let file = open_patched(path, BTreeMap::new())?;
        let (root, superblock) = (file.root_group()?, file.superblock());
        if superblock.eof_address > std::fs::metadata(path)?.len() {
            return Err("it is shorter than it says".into());
        }
        let mut mended = Self {
            file,
            shapes: HashMap::new(),
            virtual_layouts: HashMap::new(),
            patches: BTreeMap::new(),
            visited: HashSet::new(),
        };
        mended.visit(&root, 0)?;
        if !mended.patches.is_empty() {
            mended.file = open_patched(path, std::mem::take(&mut mended.patches))?;
        }
        Ok(mended)
    }

    fn visit(&mut self, group: &Group, depth: usize) -> Attempt<()> {
        // What cannot be listed here is listed as unusable later.
        for (name, address) in links(group).unwrap_or_default() {
            let Some(address) = address.filter(|&address| self.visited.insert(address)) else { continue };
            let header = match self.file.get_or_parse_header(address) {
                Ok(header) => header,
                Err(_) => {
                    self.mend_virtual(address).ok();
                    continue;
                }
            };
            let layout = header.messages.iter().find_map(|message| {
                if let HdfMessage::DataLayout(own) = message { Some(&own.layout) } else { None }
            });
            match layout {
                Some(DataLayout::Chunked {
                    chunk_indexing: Some(ChunkIndexing::FixedArray { .. } | ChunkIndexing::Implicit),
                    ..
                }) => self.mend_shape(address, &header.messages)?,
                None if depth < 16 => {
                    group.group(&name).map_or(Ok(()), |child| self.visit(&child, depth + 1))?
                }
                _ => {}
            }
        }
        Ok(())
    }

    fn mend_virtual(&mut self, address: u64) -> Attempt<()> {
        let (offsets, mut place) = (self.file.superblock().offset_size, None);
        self.edit(address, LAYOUT, |message| {
            let mut cursor = Cursor::new(message);
            if cursor.read_u8()? >= 4 && cursor.read_u8()? == 3 {
                place = Some((cursor.read_offset(offsets)?, cursor.read_u32_le()?));
                // Version 3, compact, with no bytes.
                message[..4].copy_from_slice(&[3, 0, 0, 0]);
            }
            Ok(())
        })?;
        self.virtual_layouts.extend(place.map(|place| (address, place)));
        Ok(())
    }

    fn mend_shape(&mut self, address: u64, messages: &[HdfMessage]) -> Attempt<()> {
        let space = messages
            .iter()
            .find_map(|message| if let HdfMessage::Dataspace(space) = message { Some(space) } else { None });
        let Some(space) =
            space.filter(|space| space.max_dims.as_ref().is_some_and(|most| *most != space.dims))
        else {
            return Ok(());
        };
        let size = space.dims.len() * usize::from(self.file.superblock().length_size);
        self.shapes.insert(address, space.dims.clone());
        self.edit(address, DATASPACE, |message| {
            let start = if message.first() == Some(&1) { 8 } else { 4 };
            let sizes = message
                .get_mut(start..start + 2 * size)
                .ok_or("a dataset shares its maximum shape; copy it with h5repack")?;
            sizes.copy_within(size.., 0);
            Ok(())
        })
    }

    /// Applies `change` to the message of this `kind` in the header at `address`.
    fn edit(
        &mut self,
        address: u64,
        kind: u16,
        change: impl FnOnce(&mut [u8]) -> Attempt<()>,
    ) -> Attempt<()> {
        let (storage, superblock) = (self.file.storage(), self.file.superblock());
        let prefix = storage.read_range(address, 40.min(storage.len().saturating_sub(address)) as usize)?;
        let (is_second, mut cursor) = (prefix.starts_with(b"OHDR"), Cursor::new(&prefix));
        let (flags, checksum) = if is_second { (cursor.at_offset(5)?.read_u8()?, 4) } else { (0, 0) };
        cursor.skip(if is_second {
            6 + usize::from(flags & 32) / 2 + usize::from(flags & 16) / 4
        } else {
            8
        })?;
        let size = cursor.read_uvar(if is_second { 1 << (flags & 3) } else { 4 })?;
        let start = if is_second { cursor.position() } else { 16 };
        // Each block's address, where its messages start, and its length.
        let mut blocks = vec![(address, start as usize, start + size + checksum as u64)];
        let head = if is_second { 4 + usize::from(flags & 4) / 2 } else { 8 };
        for _ in 0..1024 {
            let Some((address, mut place, length)) = blocks.pop() else { break };
            let mut bytes = storage.read_range(address, length as usize)?.to_vec();
            let end = bytes.len().saturating_sub(checksum);
            while place + head <= end {
                let mut cursor = Cursor::new(&bytes[place..end]);
                let own = cursor.read_uvar(if is_second { 1 } else { 2 })? as u16;
                let body = place + head..place + head + usize::from(cursor.read_u16_le()?);
                place = body.end;
                let message = bytes.get_mut(body).ok_or("a header is damaged")?;
                if own == CONTINUATION {
                    let mut cursor = Cursor::new(message);
                    blocks.push((
                        cursor.read_offset(superblock.offset_size)?,
                        checksum,
                        cursor.read_length(superblock.length_size)?,
                    ));
                } else if own == kind {
                    change(message)?;
                    let sum = jenkins_lookup3(&bytes[..end]).to_le_bytes();
                    bytes[end..].copy_from_slice(&sum[..checksum]);
                    self.patches.insert(superblock.base_address + address, bytes);
                    return Ok(());
                }
            }
        }
        Err("a header is damaged".into())
    }
}
