//! `bounds` and `check`.

use serde::Serialize;

use super::{row, start_threads, warn_of};
use crate::cli::arguments::{Input, Jobs};
use crate::cli::terminal::Terminal;
use crate::error::Result;
use crate::experiment::Cost;
use crate::experiment::Optima;
use crate::experiment::Simulation;
use crate::model::{Bounds, Engine, GraphCounts, Node, Seconds, Setup, Swarm, Units, significant};
use crate::report::text::{bound_rows, columns, or_dash};
use crate::scheme::Registry;

const MOST_LISTED: usize = 20;

pub(in crate::cli) fn bounds(input: &Input, with_optima: bool, registry: &Registry, terminal: &Terminal) -> Result<()> {
    #[derive(Serialize)]
    struct Answer {
        #[serde(flatten)]
        bounds: Bounds,
        #[serde(flatten)]
        exact: Option<Optima>,
    }
    let simulation = Simulation::with_registry(&input.load()?, registry)?;
    warn_of(&simulation.input_warnings);
    if with_optima {
        start_threads(&Jobs { jobs: None })?;
    }
    let answer = Answer { bounds: simulation.bounds(), exact: with_optima.then(|| simulation.optima()) };
    let units = simulation.swarm().units;
    terminal.answer(&answer, || {
        let mut rows = bound_rows(&answer.bounds, units, None);
        rows.extend(answer.exact.iter().flat_map(|exact| exact_rows(exact, units)));
        columns(&rows)
    })
}

fn exact_rows(exact: &Optima, units: Units) -> Vec<Vec<String>> {
    let optimum = |name: &str, value: Option<Seconds>, about: &str| {
        row([&name, &or_dash(value, |value| units.time(value)), &exact.skipped.get(name).map_or(about, String::as_str)])
    };
    let order: Vec<String> = exact.order.iter().flatten().map(ToString::to_string).collect();
    let scope = if exact.dynamic_optimal.is_some() {
        "the best schedule; peers finish in the order"
    } else {
        "the best schedule only for the order"
    };
    let mut rows = vec![
        optimum("static-depth2-optimal", exact.static_depth2_optimal, "the best fixed allocation over two hops"),
        optimum("static-optimal", exact.static_optimal, "the best fixed allocation"),
        optimum("dynamic-optimal", exact.dynamic_optimal_for_order, &format!("{scope} {}", order.join(", "))),
        optimum("min-min", exact.min_min, "each finish as early as the ones before allow"),
        row([
            &"multiplicity",
            &or_dash(exact.multiplicity, |count| count.to_string()),
            &"receivers that the uplinks can finish as soon as the source has sent the file",
        ]),
    ];
    let kth = exact.kth_finish_bounds.as_deref().unwrap_or_default();
    rows.extend(
        (1..).zip(kth).take(MOST_LISTED).map(|(k, &time)| row([&format!("finish {k} bound"), &units.time(time)])),
    );
    rows.extend((kth.len() > MOST_LISTED).then(|| row([&"...", &"", &"--json has them all"])));
    rows
}

pub(in crate::cli) fn check(input: &Input, registry: &Registry, terminal: &Terminal) -> Result<()> {
    let scenario = input.load()?;
    let simulation = Simulation::with_registry(&scenario, registry)?;
    start_threads(&Jobs { jobs: None })?;
    let answer = simulation.description()?;
    let (setup, swarm, runs) = (&simulation.setup, simulation.swarm(), answer["sweep_runs"].as_u64());
    warn_of(simulation.warnings());
    let (cost, counts) = (Cost::of(&simulation, false), swarm.topology.as_ref().map(|topology| topology.counts));
    let groups: Vec<&[Node]> = swarm.nodes[1..].chunk_by(|a, b| a.group == b.group).collect();
    let name = |group: &[Node]| &swarm.groups[group[0].group as usize].0;
    terminal.answer(&answer, || {
        let units = swarm.units;
        let mut rows = vec![
            row([
                &"file",
                &format!("{} in {} chunks of {}", units.size(swarm.size), swarm.chunks, units.size(swarm.chunk_size())),
            ]),
            row([&"source", &format!("uplink {}", units.rate(swarm.source_uplink()))]),
            row([
                &"peers",
                &format!(
                    "{} ({} helpers), total uplink {}",
                    swarm.peer_count(),
                    swarm.helpers().count(),
                    units.rate(swarm.peer_uplink())
                ),
            ]),
        ];
        rows.extend(
            groups
                .iter()
                .take(MOST_LISTED)
                .map(|group| row([&format!("  {}", name(group)), &group_text(swarm, group)])),
        );
        rows.push(row([&"latency", &latency_text(setup)]));
        rows.extend(counts.map(|counts| row([&"topology", &topology_text(counts)])));
        rows.push(row([
            &"scheme",
            &format!("{} with the code {}, in the {} engine", setup.controller, setup.code, setup.engine),
        ]));
        let work =
            if setup.engine != Engine::Fluid { format!("{:.0} deliveries, ", cost.deliveries) } else { String::new() };
        rows.push(row([
            &"cost",
            &format!(
                "{work}roughly {} s of CPU and {} MB",
                significant(cost.cpu_seconds.max(0.01), 1),
                significant(cost.memory / 1e6, 2)
            ),
        ]));
        rows.extend(runs.map(|runs| row([&"sweep", &format!("{runs} runs, every grid point valid")])));
        columns(&rows)
    })
}

fn group_text(swarm: &Swarm, group: &[Node]) -> String {
    let range = |value: fn(&Node) -> f64, show: fn(Units, f64) -> String| {
        let (least, most) = group
            .iter()
            .map(value)
            .fold((f64::INFINITY, 0f64), |(least, most), value| (least.min(value), most.max(value)));
        if least == most {
            show(swarm.units, least)
        } else {
            format!("{} to {}", show(swarm.units, least), show(swarm.units, most))
        }
    };
    let joins = if group.iter().any(|node| node.join > 0.0) {
        format!(", joining at {}", range(|node| node.join, Units::time))
    } else {
        String::new()
    };
    format!(
        "{} with uplink {}, downlink {}{joins}",
        group.len(),
        range(|node| node.uplink, Units::rate),
        range(|node| node.downlink, Units::rate)
    )
}

/// The one-way delays between the nodes, so that a misread unit or round trip shows.
fn latency_text(setup: &Setup) -> String {
    let swarm = &setup.swarm;
    let delay = |delay: Seconds| match swarm.units {
        Units::Physical => format!("{} ms", significant(1e3 * delay, 4)),
        Units::Normalised => significant(delay, 4),
    };
    let range = |(least, most): (Seconds, Seconds)| {
        if least == most { delay(most) } else { format!("{} to {}", delay(least), delay(most)) }
    };
    let regions = match setup.latency.regions {
        0 => String::new(),
        1 => "1 region, ".into(),
        count => format!("{count} regions, "),
    };
    let mut text = format!("{regions}{} one way", range(setup.latency.range(swarm.nodes.len())));
    let links = || swarm.topology.iter().flat_map(|topology| &topology.links).map(|link| link.latency);
    if let Some(extremes) = links().reduce(f64::min).zip(links().reduce(f64::max)) {
        text += &format!(", and {} on each link of the core", range(extremes));
    }
    text
}

fn topology_text(
    GraphCounts { nodes, links, parallel, self_loops, components, largest_component, .. }: GraphCounts,
) -> String {
    format!(
        "{nodes} nodes, {links} links ({parallel} parallel, {self_loops} self-loops), {components} components, the largest of {largest_component} nodes"
    )
}
