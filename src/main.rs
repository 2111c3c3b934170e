//! The `tangentflow` command.

mod allocator;

fn main() -> std::process::ExitCode {
    tangentflow::cli::main(std::env::args_os().collect()).into()
}
