//! The command: arguments, progress and exit status.

mod arguments;
mod commands;
mod terminal;

use std::process::ExitCode;

use arguments::{Arguments, Command};
use clap::Parser;
use commands::{Ending, catalogue, describe, reproduce, run, sweep, tables};
use terminal::Terminal;

use crate::error::{ErrorKind, Result};

/// Runs the `fountainsim` command with the process's arguments.
pub fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let terminal = Terminal::new(arguments.json, arguments.quiet, arguments.verbose);
    match dispatch(arguments.command, &terminal) {
        Ok(Ending::Done) => ExitCode::SUCCESS,
        Ok(Ending::Stuck(diagnosis)) => {
            terminal::complain(&diagnosis);
            ExitCode::from(3)
        }
        Err(error) => {
            terminal::complain(&error);
            ExitCode::from(if error.kind() == ErrorKind::Input { 2 } else { 1 })
        }
    }
}

fn dispatch(command: Command, terminal: &Terminal) -> Result<Ending> {
    match command {
        Command::Run(arguments) => return run::run(&arguments, terminal),
        Command::Overhead { input, table } => return tables::overhead(&input, &table, terminal),
        Command::Bounds { input, exact } => describe::bounds(&input, exact, terminal)?,
        Command::Check(input) => describe::check(&input, terminal)?,
        Command::Compare { input, controllers, table } => tables::compare(&input, &controllers, &table, terminal)?,
        Command::Sweep(arguments) => sweep::sweep(&arguments, terminal)?,
        Command::Merge { folders, output } => sweep::merge(&folders, &output, terminal)?,
        Command::Report { folder, out, force } => run::report(&folder, out.as_deref(), force, terminal)?,
        Command::Reproduce(arguments) => reproduce::reproduce(&arguments, terminal)?,
        Command::List => catalogue::list(terminal)?,
        Command::Init { name } => catalogue::init(name.as_deref(), terminal)?,
        Command::Schema => catalogue::schema(terminal)?,
        Command::Completions { shell } => catalogue::completions(shell, terminal)?,
    }
    Ok(Ending::Done)
}
