//! The command: arguments, progress and exit status.

mod arguments;
mod commands;
mod terminal;

use std::ffi::OsString;
use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::FromArgMatches;
use commands::{Ending, catalogue, describe, reproduce, run, sweep, tables};
use terminal::Terminal;

use crate::error::{ErrorKind, Result};
use crate::scheme::Registry;

/// Runs the `fountainsim` command with the process's arguments.
pub fn main() -> ExitCode {
    main_with(&Registry::default())
}

/// Runs the whole `fountainsim` command with the process's arguments, and with the schemes and codes of `registry`.
pub fn main_with(registry: &Registry) -> ExitCode {
    ExitCode::from(run_command(registry, std::env::args_os()))
}

/// Returns the exit status.
pub(crate) fn run_command(registry: &Registry, words: impl IntoIterator<Item = OsString>) -> u8 {
    let matches = arguments::command(registry).get_matches_from(words);
    let arguments = Arguments::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    let terminal = Terminal::new(arguments.json, arguments.quiet, arguments.verbose);
    match dispatch(arguments.command, registry, &terminal) {
        Ok(Ending::Done) => 0,
        Ok(Ending::Stuck(diagnosis)) => {
            terminal::complain(&diagnosis);
            3
        }
        Err(error) => {
            terminal::complain(&error);
            if error.kind() == ErrorKind::Input { 2 } else { 1 }
        }
    }
}

fn dispatch(command: Command, registry: &Registry, terminal: &Terminal) -> Result<Ending> {
    match command {
        Command::Run(arguments) => return run::run(&arguments, registry, terminal),
        Command::Overhead { input, table } => return tables::overhead(&input, &table, registry, terminal),
        Command::Explain(arguments) => commands::explain::explain(&arguments, registry, terminal)?,
        Command::Bounds { input, exact } => describe::bounds(&input, exact, registry, terminal)?,
        Command::Check(input) => describe::check(&input, registry, terminal)?,
        Command::Compare { input, controllers, table } => {
            tables::compare(&input, &controllers, &table, registry, terminal)?
        }
        Command::Sweep(arguments) => sweep::sweep(&arguments, registry, terminal)?,
        Command::Merge { folders, output } => sweep::merge(&folders, &output, terminal)?,
        Command::Report { folder, out, force } => run::report(&folder, out.as_deref(), force, terminal)?,
        Command::Reproduce(arguments) => reproduce::reproduce(&arguments, registry, terminal)?,
        Command::List => catalogue::list(registry, terminal)?,
        Command::Init { name } => catalogue::init(name.as_deref(), terminal)?,
        Command::Schema => catalogue::schema(registry, terminal)?,
        Command::Completions { shell } => catalogue::completions(shell, registry, terminal)?,
    }
    Ok(Ending::Done)
}
