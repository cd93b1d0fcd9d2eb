//! The `charter` binary.

fn main() -> std::process::ExitCode {
    charter::cli::main()
}
