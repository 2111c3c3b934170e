//! Tests that show as ignored where they cannot run. The harness has no way to say that once a test has begun.

use proc_macro::TokenStream;

fn test_unless(is_ignored: bool, reason: &str, function: TokenStream) -> TokenStream {
    let ignore = if is_ignored { format!("#[ignore = {reason:?}]") } else { String::new() };
    let attributes: TokenStream = format!("#[test] {ignore}").parse().expect("these are attributes");
    attributes.into_iter().chain(function).collect()
}

/// A test that needs an adapter.
#[proc_macro_attribute]
pub fn gpu_test(_: TokenStream, function: TokenStream) -> TokenStream {
    test_unless(option_env!("TANGENTFLOW_SKIP_GPU_TESTS").is_some(), "the GPU tests are waived", function)
}

/// A test that needs the x86 feature which it names, on the machine that compiles it: `avx2` or `avx512`.
#[proc_macro_attribute]
pub fn x86_test(feature: TokenStream, function: TokenStream) -> TokenStream {
    #[cfg(target_arch = "x86_64")]
    let is_present = match feature.to_string().as_str() {
        "avx2" => is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
        _ => is_x86_feature_detected!("avx512dq"),
    };
    #[cfg(not(target_arch = "x86_64"))]
    let is_present = false;
    let only_there: TokenStream = "#[cfg(target_arch = \"x86_64\")]".parse().expect("this is an attribute");
    only_there
        .into_iter()
        .chain(test_unless(!is_present, &format!("this processor has no {feature}"), function))
        .collect()
}
