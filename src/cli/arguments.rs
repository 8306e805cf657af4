//! The command line.

use std::path::PathBuf;

use clap::builder::{PossibleValue, PossibleValuesParser, StringValueParser, TypedValueParser};
use clap::{ArgAction, Args, CommandFactory, Parser, Subcommand};

use crate::entry::Entry;
use crate::error::Result;
use crate::experiment::sweep::Shard;
use crate::model::{Engine, Named};
use crate::scenario::Scenario;
use crate::scheme::Registry;

/// Simulates one file spreading from a source to many peers, and says how far the result is from the fluid bounds.
#[derive(Debug, Parser)]
#[command(
    name = "fountainsim",
    version,
    max_term_width = 110,
    after_help = "\
Examples:
  fountainsim run software-update
  fountainsim init > mine.toml && fountainsim compare mine.toml

Exit status: 0 done, 1 I/O or solver failure, 2 bad input, 3 the run stalled or reached stop_time."
)]
pub(super) struct Arguments {
    #[command(subcommand)]
    pub command: Command,
    /// Print one JSON object on standard output, and nothing else
    #[arg(long, global = true)]
    pub json: bool,
    /// Log more; repeat for more still. RUST_LOG overrides this
    #[arg(short, long, global = true, action = ArgAction::Count)]
    pub verbose: u8,
    /// Show no warnings and no progress
    #[arg(short, long, global = true, conflicts_with = "verbose")]
    pub quiet: bool,
}

#[derive(Debug, Subcommand)]
pub(super) enum Command {
    /// Simulate once, print a summary beside the bounds, and write the results
    #[command(after_help = "Examples:
  fountainsim run software-update
  fountainsim run case-2 --set controller.kind=static-rateless --set code.kind=lt --out lt")]
    Run(RunArguments),
    /// Say why peers were slow, and where the uplinks' capacity went
    #[command(after_help = "Examples:
  fountainsim explain software-update
  fountainsim explain results/software-update-1 --peer 17")]
    Explain(ExplainArguments),
    /// Print the fluid bounds
    #[command(after_help = "Examples:
  fountainsim bounds case-4 --set peers.0.count=1000000
  fountainsim bounds four-peers --exact")]
    Bounds {
        #[command(flatten)]
        input: Input,
        /// Also solve for the exact optima, where the swarm is small enough
        #[arg(long)]
        exact: bool,
    },
    /// Validate a scenario, and print what was understood and what it will cost
    #[command(after_help = "Examples:
  fountainsim check cross-isp --json")]
    Check(Input),
    /// Run every controller that applies, in one table
    #[command(after_help = "Examples:
  fountainsim compare case-3 --engine fluid
  fountainsim compare flash-crowd --controllers cascade,dynamic-rateless")]
    Compare {
        #[command(flatten)]
        input: Input,
        /// Only these controllers; one may name its code, as in gossipsub+rlnc
        #[arg(long, value_name = "A,B", value_delimiter = ',', hide_possible_values = true)]
        controllers: Vec<String>,
        #[command(flatten)]
        table: TableOutput,
    },
    /// Show where the time goes: from the bound, one cause at a time, to the real run
    #[command(after_help = "Examples:
  fountainsim overhead software-update")]
    Overhead {
        #[command(flatten)]
        input: Input,
        #[command(flatten)]
        table: TableOutput,
    },
    /// Run a scenario's grid times its replications; the same command resumes it
    #[command(after_help = "Examples:
  fountainsim sweep churn-study
  fountainsim sweep case-2 --set 'sweep.vary.source.uplink=[1, 10, 100]' --shard 0/2 --out shard-0")]
    Sweep(SweepArguments),
    /// Join the shards of a sweep
    #[command(after_help = "Examples:
  fountainsim merge shard-0 shard-1 --out whole")]
    Merge {
        /// The shards' folders
        #[arg(required = true, value_name = "DIR")]
        folders: Vec<PathBuf>,
        #[command(flatten)]
        output: Output,
    },
    /// Write report.html and SVG plots from the results of a run or a sweep
    #[command(after_help = "Examples:
  fountainsim report results/software-update-1")]
    Report {
        /// A result folder
        #[arg(value_name = "DIR")]
        folder: PathBuf,
        /// Where to write them [default: DIR]
        #[arg(long, value_name = "DIR")]
        out: Option<PathBuf>,
        /// Replace earlier results in --out
        #[arg(long)]
        force: bool,
    },
    /// Redo the papers' figures and tables, each claim beside the value obtained
    #[command(after_help = "Examples:
  fountainsim reproduce xie-15 wu-4b
  fountainsim init xie-15 > mine.toml && fountainsim reproduce mine.toml")]
    Reproduce(ReproduceArguments),
    /// List the controllers, codes and built-in scenarios
    #[command(after_help = "Examples:
  fountainsim list")]
    List,
    /// Print a commented built-in scenario or figure to start from
    #[command(after_help = "Examples:
  fountainsim init > mine.toml
  fountainsim init flash-crowd > crowd.toml")]
    Init {
        /// One of those that `list` or `reproduce --list` shows
        name: Option<String>,
    },
    /// Print the JSON Schema of scenarios, for editors
    #[command(after_help = "Examples:
  fountainsim schema > scenario.schema.json")]
    Schema,
    /// Print a shell's completion script
    #[command(after_help = "Examples:
  fountainsim completions bash > fountainsim.bash")]
    Completions { shell: clap_complete::Shell },
}

/// A scenario and changes to it.
#[derive(Debug, Args)]
pub(super) struct Input {
    /// A TOML file, or the name of a built-in scenario
    pub scenario: PathBuf,
    #[command(flatten)]
    pub changes: Changes,
    /// How to simulate [default: chunk]
    #[arg(long, value_parser = choice::<Engine>())]
    pub engine: Option<Engine>,
}

#[derive(Debug, Args)]
pub(super) struct Changes {
    /// Override a scenario key, as in source.uplink=10 or peers.0.count=1000; repeatable
    #[arg(long, value_name = "KEY=VALUE", value_parser = assignment)]
    set: Vec<(String, String)>,
    /// The seed of every random stream
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
}

#[derive(Debug, Args)]
pub(super) struct Output {
    /// The result folder [default: a new one under results/]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace earlier results in --out
    #[arg(long)]
    pub force: bool,
}

#[derive(Debug, Args)]
pub(super) struct TableOutput {
    /// Also save the table as CSV in this folder, and for `compare` a report
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace earlier results in --out
    #[arg(long)]
    pub force: bool,
    #[command(flatten)]
    pub jobs: Jobs,
}

/// A controller's name. One with a code after a `+` is left for the comparison to check.
#[derive(Clone)]
struct ControllerNames(PossibleValuesParser);

impl TypedValueParser for ControllerNames {
    type Value = String;

    fn parse_ref(
        &self,
        command: &clap::Command,
        argument: Option<&clap::Arg>,
        value: &std::ffi::OsStr,
    ) -> std::result::Result<String, clap::Error> {
        match value.as_encoded_bytes().contains(&b'+') {
            true => StringValueParser::new().parse_ref(command, argument, value),
            false => self.0.parse_ref(command, argument, value),
        }
    }

    fn possible_values(&self) -> Option<Box<dyn Iterator<Item = PossibleValue> + '_>> {
        self.0.possible_values()
    }
}

#[derive(Debug, Args)]
pub(super) struct Jobs {
    /// How many runs at a time [default: one for each core]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=4096))]
    pub jobs: Option<u16>,
}

#[derive(Debug, Args)]
pub(super) struct RunArguments {
    #[command(flatten)]
    pub input: Input,
    #[command(flatten)]
    pub output: Output,
    /// Also write epochs.csv and transfers.csv; in the packet engine, flows.csv and queues.csv too
    #[arg(long)]
    pub trace: bool,
    /// In the packet engine, write the packets of one node to capture.pcap; the source is node 0
    #[arg(long, value_name = "NODE", num_args = 0..=1, default_missing_value = "0")]
    pub pcap: Option<usize>,
    /// Send real bytes, and compare each peer's decoded file with the original
    #[arg(long)]
    pub verify: bool,
    /// Whether the report shows each peer's causes and a replay, which slows a run [default: unless it is a large one]
    #[arg(long, value_name = "BOOL", num_args = 0..=1, default_missing_value = "true", require_equals = true)]
    pub details: Option<bool>,
}

#[derive(Debug, Args)]
#[command(mut_arg("scenario", |scenario| scenario.help("A TOML file, the name of a built-in scenario, or a result folder")))]
pub(super) struct ExplainArguments {
    #[command(flatten)]
    pub input: Input,
    /// Explain this peer, given by its number or its name
    #[arg(long, value_name = "PEER")]
    pub peer: Option<String>,
    /// In the folder of a sweep, the run to explain: its row in runs.csv, counting from 0 [default: 0]
    #[arg(long, value_name = "N")]
    pub run: Option<usize>,
}

#[derive(Debug, Args)]
pub(super) struct SweepArguments {
    #[command(flatten)]
    pub input: Input,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub jobs: Jobs,
    /// Do only shard K of N, counting from 0
    #[arg(long, value_name = "K/N", value_parser = shard)]
    pub shard: Option<Shard>,
}

#[derive(Debug, Args)]
pub(super) struct ReproduceArguments {
    /// Built-in figures or figure files [default: all built-in ones]
    #[arg(value_name = "ID")]
    pub figures: Vec<PathBuf>,
    /// List the built-in figures
    #[arg(long)]
    pub list: bool,
    /// The engine that the markers come from [default: chunk]
    #[arg(long, value_parser = choice::<Engine>())]
    pub engine: Option<Engine>,
    /// Put a marker at every point of the fluid curves
    #[arg(long)]
    pub dense: bool,
    /// Rocketfuel's map of Sprintlink (1239/weights.intra), for the figures of profile 5
    #[arg(long, value_name = "FILE")]
    pub map: Option<PathBuf>,
    #[command(flatten)]
    pub changes: Changes,
    #[command(flatten)]
    pub output: Output,
    #[command(flatten)]
    pub jobs: Jobs,
}

/// The command line, with the names in `registry`.
pub(super) fn command(registry: &Registry) -> clap::Command {
    let names = ControllerNames(PossibleValuesParser::new(registry.schemes().iter().map(Entry::name)));
    Arguments::command()
        .mut_subcommand("compare", |compare| compare.mut_arg("controllers", |argument| argument.value_parser(names)))
}

impl Changes {
    pub(super) fn assignments(&self) -> Vec<(String, String)> {
        self.set.iter().cloned().chain(self.seed.map(|seed| ("seed".into(), seed.to_string()))).collect()
    }
}

impl Input {
    pub(super) fn assignments(&self) -> Vec<(String, String)> {
        let engine = self.engine.map(|engine| ("engine".to_owned(), engine.to_string()));
        self.changes.assignments().into_iter().chain(engine).collect()
    }

    pub(super) fn load(&self) -> Result<Scenario> {
        let scenario = Scenario::load(&self.scenario)?;
        self.assignments().into_iter().try_fold(scenario, |scenario, (key, value)| scenario.with(&key, value))
    }
}

fn choice<T: Named + Send + Sync>() -> impl TypedValueParser<Value = T> {
    PossibleValuesParser::new(T::NAMES.iter().map(PossibleValue::new))
        .try_map(|name| T::from_name(&name).ok_or("unknown name"))
}

fn assignment(text: &str) -> std::result::Result<(String, String), &'static str> {
    text.split_once('=')
        .map(|(key, value)| (key.trim().into(), value.into()))
        .ok_or("expected KEY=VALUE, as in source.uplink=10")
}

fn shard(text: &str) -> std::result::Result<Shard, &'static str> {
    let numbers = text
        .split_once('/')
        .and_then(|(index, count)| Some(Shard { index: index.parse().ok()?, count: count.parse().ok()? }));
    numbers.filter(|shard| shard.index < shard.count).ok_or("expected K/N with K from 0 to N-1, as in 0/4")
}
