//! How nodes pass data on: `processing` and `forwards`.

use super::reader::{Allow, Reader};
use super::reading::Dimension;
use super::section::Section;
use super::values::{self, Request};
use crate::error::Result;
use crate::model::Node;

pub(super) fn apply_to_group(reader: &Reader<'_>, group: &Section<'_>, nodes: &mut [Node]) -> Result<()> {
    let request = Request { count: nodes.len(), dimension: Dimension::Time, allow: Allow::Zero, uplinks: None };
    if let Some(times) = group.optional("processing", |field| values::read(reader, field, request))? {
        nodes.iter_mut().zip(times).for_each(|(node, time)| node.processing = time);
    }
    let forwards = group.get("forwards")?.flag()?;
    nodes.iter_mut().for_each(|node| node.forwards = forwards);
    Ok(())
}
