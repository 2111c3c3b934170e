//! The members of a group, even if the reader crate cannot open one of them.

use std::collections::HashSet;

use hdf5_reader::btree_v2::{BTreeV2Header, BTreeV2Record, collect_btree_v2_records_storage};
use hdf5_reader::fractal_heap::FractalHeap;
use hdf5_reader::group::Group;
use hdf5_reader::io::Cursor;
use hdf5_reader::local_heap::LocalHeap;
use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::link::{self, LinkMessage, LinkTarget};
use hdf5_reader::object_header::ObjectHeader;
use hdf5_reader::symbol_table::SymbolTableNode;
use hdf5_reader::{Dataset, btree_v1};

use crate::io::field::variable::Attempt;

/// Each link's name, and its address if it is a hard one.
pub fn links(group: &Group) -> Attempt<Vec<(String, Option<u64>)>> {
    let (storage, offsets, lengths) = (group.storage(), group.offset_size(), group.length_size());
    let entry = |link: LinkMessage| {
        (link.name, if let LinkTarget::Hard { address } = link.target { Some(address) } else { None })
    };
    let mut found = Vec::new();
    for message in ObjectHeader::parse_at_storage(storage, group.address(), offsets, lengths)?.messages {
        match message {
            HdfMessage::Link(link) => found.push(entry(link)),
            HdfMessage::SymbolTable(table) => {
                let heap = LocalHeap::parse_at_storage(storage, table.heap_address, offsets, lengths)?;
                let names = storage.read_range(heap.data_segment_address, heap.data_segment_size as usize)?;
                for (_, node) in btree_v1::collect_btree_v1_leaves_storage(
                    storage,
                    table.btree_address,
                    offsets,
                    lengths,
                    None,
                    &[],
                    None,
                )? {
                    let count = Cursor::new(&storage.read_range(node + 6, 2)?).read_u16_le()?;
                    let bytes =
                        storage.read_range(node, 8 + usize::from(count) * (2 * usize::from(offsets) + 24))?;
                    for symbol in SymbolTableNode::parse(&mut Cursor::new(&bytes), offsets, lengths)?.entries
                    {
                        let name = Cursor::new(&names)
                            .at_offset(symbol.link_name_offset)?
                            .read_null_terminated_string()?;
                        let address = symbol.object_header_address;
                        found.push((
                            name,
                            (!Cursor::is_undefined_offset(address, offsets)).then_some(address),
                        ));
                    }
                }
            }
            HdfMessage::LinkInfo(dense)
                if !Cursor::is_undefined_offset(dense.fractal_heap_address, offsets) =>
            {
                let heap =
                    FractalHeap::parse_at_storage(storage, dense.fractal_heap_address, offsets, lengths)?;
                let tree = BTreeV2Header::parse_at_storage(
                    storage,
                    dense.btree_name_index_address,
                    offsets,
                    lengths,
                )?;
                for record in
                    collect_btree_v2_records_storage(storage, &tree, offsets, lengths, None, &[], None)?
                {
                    if let BTreeV2Record::LinkNameHash { heap_id, .. } = record {
                        let bytes = heap.get_object_storage(&heap_id, storage, offsets, lengths)?;
                        found.push(entry(link::parse(
                            &mut Cursor::new(&bytes),
                            offsets,
                            lengths,
                            bytes.len(),
                        )?));
                    }
                }
            }
            _ => {}
        }
    }
    Ok(found)
}

pub type Members = (Vec<Group>, Vec<(String, Attempt<Dataset>)>);

pub fn members(group: &Group) -> Attempt<Members> {
    if let Ok((groups, datasets)) = group.members() {
        let found: HashSet<&str> =
            groups.iter().map(Group::name).chain(datasets.iter().map(Dataset::name)).collect();
        // The crate passes over these without a word.
        let lost: Vec<(String, Attempt<Dataset>)> = links(group)
            .unwrap_or_default()
            .into_iter()
            .filter(|(name, address)| address.is_none() && !found.contains(name.as_str()))
            .map(|(name, _)| (name, Err("it is a link to another file, or to nothing".into())))
            .collect();
        let datasets = datasets.into_iter().map(|dataset| (dataset.name().into(), Ok(dataset)));
        return Ok((groups, datasets.chain(lost).collect()));
    }
    let (mut groups, mut datasets) = Members::default();
    for (name, _) in links(group)? {
        match group.group(&name) {
            Ok(child) => groups.push(child),
            Err(_) => datasets.push((name.clone(), group.dataset(&name).map_err(Into::into))),
        }
    }
    Ok((groups, datasets))
}
