//! The `fountainsim` command.

fn main() -> std::process::ExitCode {
    fountainsim::main()
}
