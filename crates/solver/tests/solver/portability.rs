//! Translation of shaders for the other graphics interfaces.

/// The shader becomes Metal's and Direct3D's source.
pub fn assert_portable(shader: &tangentflow_solver::gpu::Shader) {
    use naga::back::{hlsl, msl};

    let (module, usage) = tangentflow_solver::gpu::parse(
        &shader.name,
        &shader.source(tangentflow_core::Precision::F32).unwrap(),
    )
    .unwrap();
    // naga writes an alias of an array as a second type, which SPIR-V and Metal do not convert to the first.
    let mut arrays = std::collections::HashSet::new();
    for (_, declared) in module.types.iter() {
        if let naga::TypeInner::Array { base, size, .. } = declared.inner {
            let is_new = arrays.insert((&module.types[base].inner, size));
            assert!(is_new, "{} has two types for {declared:?}", shader.name);
        }
    }
    let options = msl::Options { lang_version: (2, 1), ..Default::default() };
    let (metal, outcome) = msl::write_string(&module, &usage, &options, &Default::default()).unwrap();
    assert!(outcome.entry_point_names[0].is_ok() && metal.contains("kernel void"), "{}", shader.name);
    let options = hlsl::Options { immediates_target: Some(Default::default()), ..Default::default() };
    let mut direct3d = String::new();
    let outcome =
        hlsl::Writer::new(&mut direct3d, &options, &Default::default()).write(&module, &usage, None);
    assert!(
        outcome.unwrap().entry_point_names[0].is_ok() && direct3d.contains("[numthreads("),
        "{}",
        shader.name
    );
}

#[test]
fn the_peak_kernels_and_the_self_test_translate_to_metal_and_direct3d() {
    assert_portable(&tangentflow_solver::gpu::self_test::shader());
    tangentflow_solver::gpu::peaks::shaders(256, 256).iter().for_each(assert_portable);
}
