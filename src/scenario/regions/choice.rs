//! The `region` key, and the region that it gives each node.

use std::sync::Arc;

use rand::RngExt;
use rand::distr::Distribution;
use rand::distr::weighted::WeightedIndex;

use super::names::Names;
use super::table::LatencyTable;
use crate::error::Result;
use crate::limits;
use crate::model::{PairDelays, Swarm};
use crate::scenario::keys;
use crate::scenario::mention::{Mention, Turns};
use crate::scenario::reader::{Allow, Reader, decimal_of};
use crate::scenario::reading::{Dimension, Table, Wanted};
use crate::scenario::section::Section;
use crate::util::random;

/// How the source or a group chooses its regions.
pub(in crate::scenario) struct Choice {
    /// The dotted key, which also names the random stream.
    key: String,
    nodes: usize,
    rule: Rule,
}

enum Rule {
    InTurn(Turns),
    Drawn(Vec<Mention>, WeightedIndex<f64>),
}

impl Choice {
    /// For a run of `nodes` nodes: the key `region` of `section`, or else that column of their `table`.
    pub(in crate::scenario) fn read(
        reader: &Reader<'_>,
        section: &Section<'_>,
        table: Option<&Table>,
        nodes: usize,
    ) -> Result<Self> {
        let rule = match (section.given("region"), table.filter(|table| table.column("region").is_some())) {
            (Some(field), _) if field.is_table() => drawn(reader, &field.section(keys::REGION)?)?,
            (Some(field), _) => Rule::InTurn(Mention::turns(&field)?),
            (None, Some(table)) => Rule::InTurn(Mention::column(table, "region", nodes)),
            (None, None) => Rule::InTurn(Vec::new()),
        };
        Ok(Self { key: format!("{}.region", section.table.key), nodes, rule })
    }

    /// Each node's region. `evenly` is the number of regions to draw from for a node that names none.
    fn regions(
        &self,
        reader: &Reader<'_>,
        evenly: Option<usize>,
        mut find: impl FnMut(&Mention) -> Result<usize>,
    ) -> Result<Vec<Option<usize>>> {
        let mut rng = random::stream(reader.seed, &self.key);
        match &self.rule {
            Rule::Drawn(mentions, weights) => {
                let regions: Vec<usize> = mentions.iter().map(find).collect::<Result<_>>()?;
                Ok((0..self.nodes).map(|_| Some(regions[weights.sample(&mut rng)])).collect())
            }
            Rule::InTurn(turns) => {
                let named: Vec<Option<usize>> =
                    turns.iter().map(|turn| turn.as_ref().map(&mut find).transpose()).collect::<Result<_>>()?;
                if let (Some(_), blanks @ 1..) = (evenly, named.iter().filter(|region| region.is_none()).count()) {
                    reader.warn(format!("`{}`: {blanks} rows name no region, and get one at random", self.key));
                }
                if named.len() > self.nodes {
                    reader.warn(format!("`{}` names {} regions for {} nodes", self.key, named.len(), self.nodes));
                }
                let mut turns = named.iter().copied().cycle();
                let region = |_| turns.next().flatten().or_else(|| evenly.map(|count| rng.random_range(0..count)));
                Ok((0..self.nodes).map(region).collect())
            }
        }
    }
}

/// `{ weights = "regions.csv" }`, or `{ weights = { europe = 2, asia = 1 } }`.
fn drawn(reader: &Reader<'_>, section: &Section<'_>) -> Result<Rule> {
    let field = section.get("weights")?;
    let (mut mentions, mut weights) = (Vec::new(), Vec::new());
    if field.is_table() {
        reader.warn_of_idle_keys(section, &["decimal"], "without a file");
        for (name, weight) in field.entries()? {
            mentions.push(Mention::at(name.into(), &weight));
            weights.push(reader.quantity(&weight, Dimension::Plain, Allow::Zero)?);
        }
    } else {
        let wanted = [
            Wanted::required(&["region", "name"], None),
            Wanted::required(&["weight", "count", "share"], Some(Dimension::Plain)),
        ];
        let table = reader.table(&field, &wanted, decimal_of(section)?)?;
        if let Some(row) = table.rows.get(limits::REGIONS) {
            return Err(table.error(row, format!("there are more than the limit of {} regions", limits::REGIONS)));
        }
        for (row, mention) in table.rows.iter().zip(Mention::column(&table, "region", table.rows.len())) {
            mentions.push(mention.ok_or_else(|| table.empty_cell(row, "region"))?);
            let weight =
                reader.accept(table.required_quantity(row, "weight")?, Dimension::Plain, Allow::Zero, String::new);
            weights.push(weight.map_err(|cause| table.error(row, format!("column `weight`: {cause}")))?);
        }
    }
    Ok(Rule::Drawn(
        mentions,
        WeightedIndex::new(weights).map_err(|_| field.error("no region has a weight above zero"))?,
    ))
}

/// Puts the nodes of `swarm` in their regions, by `choices` in the nodes' order, and gives the delays between them
/// if there is a `table`. Without one, any name makes a region, and a node may have none.
pub(in crate::scenario) fn assign(
    reader: &Reader<'_>,
    swarm: &mut Swarm,
    choices: &[Choice],
    table: Option<&LatencyTable>,
) -> Result<Option<PairDelays>> {
    let mut names = table.map_or_else(Names::default, |table| table.names.clone());
    let mut regions: Vec<Option<usize>> = Vec::with_capacity(swarm.nodes.len());
    for choice in choices {
        regions.extend(choice.regions(reader, table.map(|table| table.names.len()), |mention| {
            let region = if table.is_some() { names.find(&mention.name) } else { names.add(&mention.name) };
            region.map_err(|cause| mention.error(cause))
        })?);
    }
    debug_assert_eq!(regions.len(), swarm.nodes.len());
    let shared: Vec<Arc<str>> = (0..names.len()).map(|region| names.short(region).into()).collect();
    swarm.nodes.iter_mut().zip(&regions).for_each(|(node, region)| node.region = region.map(|at| shared[at].clone()));
    table.map(|table| table.delays(reader, &regions.into_iter().flatten().collect::<Vec<_>>())).transpose()
}
