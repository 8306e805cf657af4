//! What a graph file may say of a link or a node, under the same names in every format.

use super::graph::Edge;
use crate::scenario::reading::{Decimal, Dimension, Quantity, Wanted, parse_unit};

/// What the scenario says of its graph file.
pub(super) struct Options {
    /// The factors of the units of bare capacities and latencies.
    pub rate_unit: Option<f64>,
    pub time_unit: Option<f64>,
    pub decimal: Option<Decimal>,
    /// The node attributes that name the ISP.
    pub isp: Vec<String>,
    pub has_units: bool,
}

pub(super) fn of_links() -> Vec<Wanted> {
    vec![
        Wanted::optional(&["capacity", "bandwidth", "bw"], Some(Dimension::Rate)),
        Wanted::optional(&["latency", "delay"], Some(Dimension::Time)),
        Wanted::optional(&["weight"], Some(Dimension::Plain)),
        // The Topology Zoo's: bit/s, and a number with a prefix.
        Wanted::optional(&["LinkSpeedRaw"], Some(Dimension::Rate)),
        Wanted::optional(&["LinkSpeed"], Some(Dimension::Rate)),
        Wanted::optional(&["LinkSpeedUnits"], None),
    ]
}

/// Where an edge has two names for one thing, the earlier one here counts. A table refuses two such columns.
pub(super) fn of_links_by_precedence() -> Vec<Wanted> {
    let mut wanted = of_links();
    wanted.iter_mut().for_each(|attribute| attribute.names.sort_by_key(|name| name != "bandwidth"));
    wanted
}

/// A link in a file, by the keys of [`of_links`].
pub(super) trait LinkValues {
    fn text(&self, key: &str) -> Option<&str>;
    /// In its own unit, or else in that of its attribute's name.
    fn quantity(&self, key: &str) -> Result<Option<Quantity>, String>;
}

/// `edge` with the capacity, latency and weight that `values` state.
pub(super) fn describe(edge: Edge, values: &impl LinkValues, options: &Options) -> Result<Edge, String> {
    let capacity = if let Some(raw) = values.quantity("LinkSpeedRaw")? {
        Some(raw.or_in(Some(1.0)))
    } else if let Some(capacity) = values.quantity("capacity")? {
        Some(capacity)
    } else if let Some(speed) = values.quantity("LinkSpeed")? {
        let unit = |text: &str| {
            parse_unit(&format!("{text}bit/s"), Dimension::Rate).or_else(|_| parse_unit(text, Dimension::Rate))
        };
        let unit = values.text("LinkSpeedUnits").map(unit).transpose();
        Some(speed.or_in(unit.map_err(|cause| format!("`LinkSpeedUnits`: {cause}"))?))
    } else {
        None
    };
    Ok(Edge {
        capacity: capacity.map(|capacity| capacity.or_in(options.rate_unit)),
        latency: values.quantity("latency")?.map(|latency| latency.or_in(options.time_unit)),
        weight: values.quantity("weight")?.map(|weight| weight.value),
        ..edge
    })
}
