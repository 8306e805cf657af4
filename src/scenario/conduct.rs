//! How nodes pass data on: `processing`, `forwards` and `advertised`.

use super::reader::{Allow, Reader};
use super::reading::Dimension;
use super::section::Section;
use super::values::{self, Request};
use crate::error::Result;
use crate::model::Node;

/// The largest factor by which an advertised capacity may be wrong.
const WORST_CLAIM: f64 = 100.0;

pub(super) fn apply_to_group(reader: &Reader<'_>, group: &Section<'_>, nodes: &mut [Node]) -> Result<()> {
    let request = Request { count: nodes.len(), dimension: Dimension::Time, allow: Allow::Zero, uplinks: None };
    if let Some(times) =
        group.optional("processing", |field| reader.through_scale(|| values::read(reader, field, request)))?
    {
        nodes.iter_mut().zip(times).for_each(|(node, time)| node.processing = time);
    }
    if let Some(field) = group.given("advertised") {
        let factors =
            values::read(reader, &field, Request { dimension: Dimension::Plain, allow: Allow::Neither, ..request })?;
        if factors.iter().any(|factor| !(1.0 / WORST_CLAIM..=WORST_CLAIM).contains(factor)) {
            return Err(field.error(format!("expected a factor from {} to {WORST_CLAIM}", 1.0 / WORST_CLAIM)));
        }
        nodes.iter_mut().zip(factors).for_each(|(node, factor)| node.advertised = factor);
    }
    let forwards = group.get("forwards")?.flag()?;
    nodes.iter_mut().for_each(|node| node.forwards = forwards);
    Ok(())
}
