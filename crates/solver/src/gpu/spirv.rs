//! Valid SPIR-V from naga's.
//!
//! naga gives every array and structure an explicit layout, which Vulkan forbids in workgroup
//! memory (VUID-StandaloneSpirv-None-10684). We take it off every type that no buffer holds.

use std::collections::{BTreeSet, HashMap, HashSet};

use naga::back::spv;

const HEADER_WORDS: usize = 5;
// Opcodes, decorations and storage classes, from the SPIR-V specification.
const TYPE_ARRAY: u32 = 28;
const TYPE_RUNTIME_ARRAY: u32 = 29;
const TYPE_STRUCT: u32 = 30;
const TYPE_POINTER: u32 = 32;
const DECORATE: u32 = 71;
const MEMBER_DECORATE: u32 = 72;
const ARRAY_STRIDE: u32 = 6;
const OFFSET: u32 = 35;
const UNIFORM: u32 = 2;
const PUSH_CONSTANT: u32 = 9;
const STORAGE_BUFFER: u32 = 12;

pub fn translate(module: &naga::Module, info: &naga::valid::ModuleInfo) -> Result<Vec<u32>, spv::Error> {
    let used =
        module.global_variables.iter().filter(|(handle, _)| !info.get_entry_point(0)[*handle].is_empty());
    // wgpu numbers a layout's bindings from zero for Vulkan.
    let bindings: BTreeSet<u32> = used.filter_map(|(_, variable)| Some(variable.binding?.binding)).collect();
    let renumbered = |(place, binding): (u32, u32)| {
        (
            naga::ResourceBinding { group: 0, binding },
            spv::BindingInfo {
                descriptor_set: 0,
                binding: place,
                binding_array_size: None,
                external_texture: false,
            },
        )
    };
    // The first version of SPIR-V allows a function's variables to share a type with a buffer.
    let options = spv::Options {
        lang_version: (1, 0),
        flags: spv::WriterFlags::empty(),
        binding_map: (0..).zip(bindings).map(renumbered).collect(),
        zero_initialize_workgroup_memory: spv::ZeroInitializeWorkgroupMemoryMode::None,
        force_loop_bounding: false,
        emit_int_div_checks: false,
        ..spv::Options::default()
    };
    let entry = spv::PipelineOptions { shader_stage: naga::ShaderStage::Compute, entry_point: "main".into() };
    spv::write_vec(module, info, &options, Some(&entry)).map(|words| without_needless_layouts(&words))
}

/// Each instruction's opcode, and all its words.
fn instructions(words: &[u32]) -> impl Iterator<Item = (u32, &[u32])> {
    let mut rest = &words[HEADER_WORDS..];
    std::iter::from_fn(move || {
        let instruction = rest.split_off(..(rest.first()? >> 16) as usize)?;
        Some((instruction[0] & 0xffff, instruction))
    })
}

fn without_needless_layouts(words: &[u32]) -> Vec<u32> {
    let (mut parts, mut pending, mut in_buffers) = (HashMap::new(), Vec::new(), HashSet::new());
    for instruction in instructions(words) {
        match instruction {
            (TYPE_ARRAY | TYPE_RUNTIME_ARRAY | TYPE_STRUCT, [_, id, rest @ ..]) => {
                parts.insert(*id, rest);
            }
            (TYPE_POINTER, [_, _, UNIFORM | PUSH_CONSTANT | STORAGE_BUFFER, pointee]) => {
                pending.push(*pointee)
            }
            _ => {}
        }
    }
    while let Some(id) = pending.pop() {
        in_buffers.insert(id);
        pending.extend(parts.remove(&id).unwrap_or_default());
    }
    let kept = instructions(words).filter(|instruction| match instruction {
        (DECORATE, [_, id, ARRAY_STRIDE, _]) | (MEMBER_DECORATE, [_, id, _, OFFSET, _]) => {
            in_buffers.contains(id)
        }
        _ => true,
    });
    words[..HEADER_WORDS].iter().chain(kept.flat_map(|(_, words)| words)).copied().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_types_of_buffers_keep_a_layout() {
        let (module, info) = crate::gpu::kernel::parse(
            "test",
            "struct Pair { a: f32, b: f32 }
            @group(0) @binding(7) var<storage, read_write> kept: array<array<f32, 5>>;
            var<workgroup> exchange: array<Pair, 9>;
            @compute @workgroup_size(1) fn main() { kept[0][1] = exchange[2].a; }",
        )
        .unwrap();
        let words = translate(&module, &info).unwrap();
        let (mut strides, mut offsets) = (Vec::new(), Vec::new());
        for instruction in instructions(&words) {
            match instruction {
                (DECORATE, [_, _, ARRAY_STRIDE, stride]) => strides.push(*stride),
                (MEMBER_DECORATE, [_, _, _, OFFSET, offset]) => offsets.push(*offset),
                _ => {}
            }
        }
        assert_eq!((strides, offsets), (vec![4, 20], vec![0]));
    }
}
