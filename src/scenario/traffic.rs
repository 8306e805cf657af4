//! The `[[traffic]]` tables: other people's flows, and where they begin and end.

use super::reader::Reader;
use super::section::Field;
use super::{keys, packets};
use crate::error::Result;
use crate::limits;
use crate::model::{BackgroundFlow, FlowEnd, NodeId, RouterId, Stack, Swarm, Topology};
use crate::util::spelling::suggest;

const OUTSIDE: &str = "outside";
const SOURCE: &str = "source";

/// What `from` or `to` names.
#[derive(Clone, Copy, PartialEq)]
enum Place {
    /// Just beyond the other end's access link.
    Outside,
    Node(NodeId),
    Router(RouterId),
}

pub(super) fn read(reader: &Reader<'_>, list: &Field<'_>, swarm: &Swarm, stack: Stack) -> Result<Vec<BackgroundFlow>> {
    if list.is_table() {
        return Err(list.error("write `[[traffic]]`, with two brackets, for each kind of flow"));
    }
    let mut flows = Vec::new();
    for table in list.list()? {
        let section = table.section(keys::TRAFFIC)?;
        let senders = places(&section.get("from")?, swarm)?;
        let receivers = places(&section.get("to")?, swarm)?;
        let count = section.get("flows")?.count(0..=limits::BACKGROUND_FLOWS)?;
        let congestion = packets::congestion(&section.get("congestion")?, stack)?;
        if flows.len() + senders.len() * receivers.len() * count.max(1) > limits::BACKGROUND_FLOWS {
            return Err(table.error(format!("this makes more than the limit of {} flows", limits::BACKGROUND_FLOWS)));
        }
        if senders.is_empty() || receivers.is_empty() {
            reader
                .warn(format!("{}: this traffic has no flows, since its group has no peers", table.item.origin.place));
        }
        if senders.len() == 1 && senders == receivers {
            return Err(table.error("`from` and `to` are the same place"));
        }
        let routes = Routes::new(swarm, senders.iter().chain(&receivers));
        for (&from, &to) in senders.iter().flat_map(|from| receivers.iter().map(move |to| (from, to))) {
            if from == to {
                continue;
            }
            if !routes.have_a_limit(from, to) {
                let cause = "these flows cross no link of limited capacity, so they would have no rate";
                return Err(table.error(format!("{cause}; give the sender an `uplink` or the receiver a `downlink`")));
            }
            let flow = BackgroundFlow { from: end_at(from, to, swarm), to: end_at(to, from, swarm), congestion };
            flows.extend(std::iter::repeat_n(flow, count));
        }
    }
    Ok(flows)
}

/// A group's name goes before a router's.
fn places(field: &Field<'_>, swarm: &Swarm) -> Result<Vec<Place>> {
    let name = field.text()?;
    let is_group = swarm.groups.iter().any(|(group, _)| *group == name);
    let routers = swarm.topology.as_ref().map_or(&[][..], Topology::routers);
    if is_group && [OUTSIDE, SOURCE].contains(&name.as_str()) {
        Err(field.error(format!("`{name}` has a meaning of its own here; give the group of that name another")))
    } else if name == OUTSIDE {
        Ok(vec![Place::Outside])
    } else if name == SOURCE {
        Ok(vec![Place::Node(NodeId::SOURCE)])
    } else if is_group {
        let members = swarm.ids().filter(|&id| id != NodeId::SOURCE && swarm.group_name(id) == name);
        Ok(members.map(Place::Node).collect())
    } else if let Some(router) = routers.iter().position(|router| router.name == name) {
        Ok(vec![Place::Router(router)])
    } else {
        let groups = swarm.groups.iter().map(|(group, _)| group.as_str());
        let routers = routers.iter().map(|router| router.name.as_str());
        let known: Vec<&str> = [OUTSIDE, SOURCE].into_iter().chain(groups).chain(routers).collect();
        Err(field.error(format!("`{name}` is neither a group nor a router; {}", suggest(&name, &known))))
    }
}

/// The end of a flow at `place`, whose other end is at `other`.
fn end_at(place: Place, other: Place, swarm: &Swarm) -> FlowEnd {
    match (place, other) {
        (Place::Node(node), _) => FlowEnd::Node(node),
        (Place::Router(router), _) | (Place::Outside, Place::Router(router)) => FlowEnd::Stranger(Some(router)),
        (Place::Outside, Place::Node(node)) => FlowEnd::Stranger(swarm.topology.as_ref().map(|core| core.router(node))),
        (Place::Outside, Place::Outside) => FlowEnd::Stranger(None),
    }
}

/// The ways between the places of one table.
struct Routes<'a> {
    swarm: &'a Swarm,
    routers: Vec<RouterId>,
    /// The topology, with a further node at each of `routers`.
    topology: Option<Topology>,
}

impl<'a> Routes<'a> {
    fn new<'p>(swarm: &'a Swarm, places: impl Iterator<Item = &'p Place>) -> Self {
        let router = |place: &Place| if let Place::Router(router) = *place { Some(router) } else { None };
        let routers: Vec<RouterId> = places.filter_map(router).collect();
        let topology = swarm.topology.as_ref().map(|topology| topology.with_more_nodes(routers.iter().copied()));
        Self { swarm, routers, topology }
    }

    fn node_at(&self, place: Place) -> Option<NodeId> {
        match place {
            Place::Outside => None,
            Place::Node(node) => Some(node),
            Place::Router(router) => {
                let at = self.routers.iter().position(|&known| known == router)?;
                Some(NodeId::new(self.swarm.nodes.len() + at))
            }
        }
    }

    /// Whether any link from `from` to `to` has a finite capacity. An uplink of 0 only says that its peer passes nothing on.
    fn have_a_limit(&self, from: Place, to: Place) -> bool {
        let is_limit = |capacity: f64| capacity > 0.0 && capacity.is_finite();
        let by_uplink = matches!(from, Place::Node(node) if is_limit(self.swarm.node(node).uplink));
        let by_downlink = matches!(to, Place::Node(node) if is_limit(self.swarm.node(node).downlink));
        let by_core = match (&self.topology, self.node_at(from), self.node_at(to)) {
            (Some(core), Some(from), Some(to)) => core.path(from, to).any(|link| is_limit(core.links[link].capacity)),
            _ => false,
        };
        by_uplink || by_downlink || by_core
    }
}
