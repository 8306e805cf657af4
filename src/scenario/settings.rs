//! The `[controller]`, `[code]` and `[network]` tables.

use super::keys;
use super::reader::{Allow, Reader};
use super::reading::Dimension;
use super::section::{Field, Section};
use crate::error::Result;
use crate::limits;
use crate::model::{BitTorrentSettings, CodeSettings, ControllerSettings, Loss, NodeId, PackingSettings, Swarm, Units};

/// Beyond this, nearly all of a run would be spent on chunks that are lost.
const MOST_LOSS: f64 = 0.99;

pub(super) fn controller(reader: &Reader<'_>, field: &Field<'_>, swarm: &Swarm) -> Result<ControllerSettings> {
    let section = field.section(keys::CONTROLLER)?;
    let max_neighbours = section.get("max_neighbours")?.count(1..=250)?;
    Ok(ControllerSettings {
        kind: section.get("kind")?.choice()?,
        replan_delay: reader.quantity(&section.get("replan_delay")?, Dimension::Time, Allow::Zero)?,
        order: section.optional("order", |field| finishing_order(field, swarm))?,
        packing: PackingSettings {
            bandwidth: section.get("bandwidth")?.choice()?,
            parts: section.get("parts")?.count(1..=limits::PEERS)?,
            price_delay: section.get("price_delay")?.count(0..=100)?,
            gap: section.get("gap")?.number(0.0..=0.5)?,
            iterations: section.get("iterations")?.count(1..=100_000)?,
        },
        bittorrent: BitTorrentSettings {
            slots: section.get("slots")?.count(1..=250)?,
            min_neighbours: section
                .get("min_neighbours")?
                .count(1..=if section.given("min_neighbours").is_some() { max_neighbours } else { 250 })?
                .min(max_neighbours),
            max_neighbours,
            rechoke: section.optional("rechoke", |field| reader.quantity(field, Dimension::Time, Allow::Neither))?,
            smart_seed: section.get("smart_seed")?.flag()?,
            end_game: section.get("end_game")?.flag()?,
        },
    })
}

fn finishing_order(field: &Field<'_>, swarm: &Swarm) -> Result<Vec<NodeId>> {
    let order: Vec<NodeId> =
        field.list()?.iter().map(|peer| Ok(NodeId::new(peer.count(1..=swarm.peer_count())?))).collect::<Result<_>>()?;
    let mut sorted = order.clone();
    sorted.sort_unstable();
    if sorted.into_iter().eq(swarm.receivers()) {
        Ok(order)
    } else {
        Err(field.error("this must list every receiver's number once"))
    }
}

pub(super) fn code(reader: &Reader<'_>, field: &Field<'_>) -> Result<CodeSettings> {
    let section = field.section(keys::CODE)?;
    Ok(CodeSettings {
        kind: section.optional("kind", Field::choice)?,
        header: reader.quantity(&section.get("header")?, Dimension::Size, Allow::Zero)?,
        c: section.get("c")?.number(0.001..=10.0)?,
        delta: section.get("delta")?.number(1e-9..=0.999)?,
        decoder: section.get("decoder")?.choice()?,
        mode: section.get("mode")?.choice()?,
        field: section.get("field")?.choice()?,
        // A bit has no size beside a file of size 1.
        coefficients: section.get("coefficients")?.flag()? && reader.units() == Units::Physical,
    })
}

pub(super) fn loss(network: &Section<'_>) -> Result<Loss> {
    let field = network.get("loss")?;
    let loss = match (field.is_table(), network.given("burst")) {
        (true, Some(burst)) => {
            return Err(burst.error("give `burst` with a plain `loss`, or a table as `loss`, not both"));
        }
        (true, None) => {
            let section = field.section(keys::LOSS)?;
            let probability = |key: &str, least: f64| section.get(key)?.number(least..=1.0);
            Loss {
                enter: probability("enter", 0.0)?,
                leave: probability("leave", 1e-6)?,
                good: probability("good", 0.0)?,
                bad: probability("bad", 0.0)?,
            }
        }
        (false, None) => Loss { good: field.number(0.0..=MOST_LOSS)?, ..Loss::default() },
        // Gilbert's channel: the bad state loses everything, and lasts `burst` chunks on average.
        (false, Some(burst)) => {
            let (mean, leave) = (field.number(0.0..=MOST_LOSS)?, 1.0 / burst.number(1.0..=1e6)?);
            let enter = leave * mean / (1.0 - mean);
            if enter > 1.0 {
                return Err(
                    burst.error(format!("a loss of {mean} needs bursts of at least {:.3} chunks", mean / (1.0 - mean)))
                );
            }
            Loss { good: 0.0, bad: 1.0, enter, leave }
        }
    };
    if loss.mean() > MOST_LOSS + 1e-12 {
        Err(field.error(format!("the mean loss is above the limit of {MOST_LOSS}")))
    } else {
        Ok(loss)
    }
}
