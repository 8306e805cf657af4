//! What is refused, and what is warned of, before a run.

use super::cost::Cost;
use super::cutting::packets_in_a_chunk;
use super::simulation::Simulation;
use crate::code::Coding;
use crate::engine::chunk;
use crate::error::{Error, Result};
use crate::limits;
use crate::model::{Engine, Node, NodeId, Overload, Rate, Seconds, Setup, Swarm};
use crate::scheme::Sends;
use crate::util::memory;

const FREE_COORDINATION: &str = "in the chunk engine coordination is instant and free: latency and loss act on chunks \
    only, never on requests, reports or plans; `--engine packet` sends those too";

impl Simulation {
    /// Refuses what [`Simulation::run`] would refuse, as far as that is known without running.
    pub fn check(&self) -> Result<()> {
        self.check_scheme().and_then(|()| self.check_limits(false)).map_err(|error| self.scenario.locate(error))
    }

    /// What the user should know before trusting a run.
    pub fn warnings(&self) -> Vec<String> {
        [self.idle_keys(), self.model_warnings()].concat()
    }

    /// A warning for each key that the run has no use for. Another run of a sweep or a comparison may have.
    pub(crate) fn idle_keys(&self) -> Vec<String> {
        let mut warnings = self.scenario.idle_keys(&self.setup, self.registry.vocabulary());
        if self.setup.replan_delay > 0.0 && !self.scheme.replans() {
            warnings.push("`controller.replan_delay` has no effect under a controller that never plans anew".into());
        }
        warnings.extend(self.overridden_cut());
        warnings
    }

    /// All the other warnings.
    pub(crate) fn model_warnings(&self) -> Vec<String> {
        let setup = &*self.setup.as_run();
        let mut warnings = [self.input_warnings.clone(), self.scheme.warnings(setup)].concat();
        let overload = self.ignored_overload().zip(setup.swarm.topology.as_ref());
        warnings.extend(overload.map(|(overload, topology)| overload.warning(setup.controller, topology)));
        let has_real_code = matches!(self.code.coding(), Coding::Rateless | Coding::Sets);
        if setup.engine != Engine::Fluid {
            warnings.extend(self.code.warnings(setup));
            warnings.extend(self.fragmentation_warning(setup).filter(|_| setup.loss.mean() > 0.0));
        } else if setup.latency.longest() > 0.0 || setup.loss.mean() > 0.0 || setup.header > 0.0 || has_real_code {
            warnings.push("the fluid engine leaves out latency, loss, headers and the code's overhead".into());
        }
        if let (false, Some(key)) = (self.scheme.replans(), changing_capacity(&setup.swarm)) {
            let name = setup.controller;
            warnings.push(format!("`{name}` plans from the rate that `{key}` has at time 0, and keeps to that"));
        }
        if let Some(key) = setup.swarm.link_of_unknown_rate() {
            warnings.push(format!(
                "`{key}` is down at time 0, so nobody knows its rate: an uplink is then advertised at the median of the others \
                 (1 Mbit/s if none is known), and a downlink without a limit"
            ));
        }
        if setup.engine == Engine::Chunk && (setup.loss.mean() > 0.0 || setup.longest_latency() > 0.0) {
            warnings.push(FREE_COORDINATION.into());
        }
        warnings
    }

    /// What the user is told if [`Simulation::ignored_overload`] finds one, for outputs that cover many runs.
    pub(super) fn topology_warning(&self) -> Option<String> {
        let name = self.setup.controller;
        self.ignored_overload().map(|_| format!("`{name}` plans without regard to the topology, which limits it"))
    }

    /// The link of the core that limits a scheme which plans without regard to it.
    pub(super) fn ignored_overload(&self) -> Option<Overload> {
        let swarm = Some(self.swarm()).filter(|swarm| swarm.has_narrow_core())?;
        Overload::of(&self.scheme.plan_without_topology(&self.setup)?, swarm)
    }

    pub(super) fn check_scheme(&self) -> Result<()> {
        let (setup, name) = (&*self.setup.as_run(), self.setup.controller);
        let refusal = |why: String| Err(Error::key("controller.kind", format!("`{name}` {why}")));
        if let (Engine::Fluid | Engine::Chunk, Some(key)) = (setup.engine, changing_capacity(&setup.swarm)) {
            let why = format!("the {} engine keeps capacities fixed", setup.engine);
            return Err(Error::key(key, format!("{why}; only `--engine packet` follows a trace of rates")));
        }
        let has_parts =
            if self.scheme.takes_mirrors() { setup.swarm.splits_the_file() } else { setup.swarm.has_parts() };
        if has_parts && !self.scheme.takes_parts() {
            let advice = "with `holds` or `wants` use `tree-packing` or `bittorrent`";
            return refusal(format!("needs one source with the whole file; {advice}"));
        }
        if let engines @ [first, ..] = self.scheme.engines()
            && !engines.contains(&setup.engine)
        {
            let why = if *first == Engine::Packet { "is a protocol of messages" } else { "decides chunk by chunk" };
            return refusal(format!("{why} and has no {} model; use `--engine {first}`", setup.engine));
        }
        let (transport, transports) = (setup.packets.transport, self.scheme.transports(self.coding()));
        if let (Engine::Packet, false, [own, ..]) = (setup.engine, transports.contains(&transport), transports) {
            return Err(Error::key(
                "transport.kind",
                format!("`{name}` runs over {own} and not over {transport}; leave this out"),
            ));
        }
        self.scheme.check(setup)?;
        if setup.engine == Engine::Fluid { Ok(()) } else { self.check_code() }
    }

    /// A datagram that is cut into packets is lost with any of them.
    pub(super) fn fragmentation_warning(&self, setup: &Setup) -> Option<String> {
        let count = packets_in_a_chunk(setup, &*self.code);
        let is_in_datagrams = setup.engine == Engine::Packet && setup.packets.transport.has_datagrams();
        let advice = match self.cutting_key() {
            Some(key) if self.coding() != Coding::Recoded => format!("leave out `file.{key}` for chunks that fit one"),
            _ if self.coding() == Coding::Recoded => format!(
                "each carries a coefficient for every chunk of the file, so `{}` keeps to few and large ones; raise `network.mtu`, or use a code such as `raptorq`",
                setup.code
            ),
            _ => "raise `network.mtu`".into(),
        };
        (is_in_datagrams && count > 1.0)
            .then(|| format!("a chunk takes {count} packets, and is lost if any of them is; {advice}"))
    }

    fn check_code(&self) -> Result<()> {
        let (name, code, sends) = (self.setup.controller, self.setup.code, self.scheme.sends());
        if !self.scheme.takes(self.code.coding()) {
            let codes = self.registry.codes().iter().filter_map(|entry| self.code_named(entry.name).ok());
            let names: Vec<String> =
                codes.filter(|code| self.scheme.takes(code.1.coding())).map(|code| format!("`{}`", code.0)).collect();
            let why = if self.code.coding() == Coding::Sets { ", whose chunks run out" } else { "" };
            return Err(Error::key(
                "code.kind",
                format!("`{name}` cannot run with the code `{code}`{why}; it takes {}", names.join(", ")),
            ));
        }
        let limit = self.code.recodes_up_to();
        if sends == Sends::Combinations && self.setup.swarm.chunks > limit {
            let advice = "lower this or use `--engine fluid`";
            let message = format!(
                "`{name}` needs peers to recode, which this `{code}` does for at most {limit} chunks; {advice}"
            );
            return Err(Error::key("file.chunks", message));
        }
        Ok(())
    }

    pub(super) fn check_limits(&self, verify: bool) -> Result<()> {
        let (setup, cost) = (&*self.setup.as_run(), Cost::of(self, verify));
        if setup.engine == Engine::Fluid {
            if let Some(peer) = setup.swarm.peers().find(|&peer| !setup.swarm.node(peer).forwards) {
                let message =
                    "a fluid plan cannot be let down by a peer; use the chunk or the packet engine, or `uplink = 0`";
                return Err(Error::key(setup.swarm.key_of(peer, "forwards"), message));
            }
            check_fluid_span(&setup.swarm)?;
            return memory::require(cost.memory, "peers", "lower the groups' `count`");
        }
        if cost.deliveries > limits::DELIVERIES {
            return Err(Error::key(
                "file.chunks",
                format!(
                    "the run would take {:.1e} deliveries, above the limit of {:e}; lower this or the groups' `count`",
                    cost.deliveries,
                    limits::DELIVERIES
                ),
            ));
        }
        self.code.check(setup)?;
        if setup.engine == Engine::Packet {
            check_packets(setup)?;
        }
        if cost.in_flight > limits::CHUNKS_IN_FLIGHT {
            let message = format!(
                "an uplink would send {:.1e} chunks before the first arrives, above the limit of {:e}; lower this or `file.chunks`",
                cost.in_flight,
                limits::CHUNKS_IN_FLIGHT
            );
            return Err(Error::key("network.latency", message));
        }
        memory::require(cost.memory, "file.chunks", "lower this or the groups' `count`")?;
        if setup.engine == Engine::Packet {
            return Ok(());
        }
        chunk::clock_for(setup, setup.swarm.chunk_size() + setup.header).map(drop)
    }
}

fn last_join(node: &Node) -> Seconds {
    node.absences.last().map_or(node.join, |absence| absence.end)
}

fn check_fluid_span(swarm: &Swarm) -> Result<()> {
    let capacity = swarm.total_uplink();
    let is_too_late = |node: &Node| last_join(node) > limits::FLUID_SPAN * swarm.size / capacity.min(node.downlink);
    swarm.receivers().find(|&peer| is_too_late(swarm.node(peer))).map_or(Ok(()), |peer| {
        let why = format!("{peer} comes so late that its download time would be lost in rounding");
        Err(Error::key(swarm.key_of(peer, "join"), why))
    })
}

fn check_packets(setup: &Setup) -> Result<()> {
    let swarm = &setup.swarm;
    if swarm.chunk_size() < 8.0 {
        return Err(Error::key("file.chunks", "a chunk would be less than a byte; lower this"));
    }
    if let Some(peer) = swarm.peers().find(|&peer| last_join(swarm.node(peer)) > limits::PACKET_SECONDS) {
        let why = format!("{peer} comes after the packet engine's limit of {:e} s", limits::PACKET_SECONDS);
        return Err(Error::key(swarm.key_of(peer, "join"), why));
    }
    overlong_wait(setup).map_or(Ok(()), |key| {
        let limit = limits::PACKET_WAIT;
        Err(Error::key(key, format!("this makes a packet wait longer than the packet engine's limit of {limit:e} s")))
    })
}

/// The key of a delay, or of a link so slow, that timers would tick without end while one packet is on its way.
fn overlong_wait(setup: &Setup) -> Option<String> {
    let (swarm, packet) = (&setup.swarm, 8.0 * f64::from(setup.packets.mtu));
    let is_slow = |rate: Rate| rate > 0.0 && packet / rate > limits::PACKET_WAIT;
    let mut core = swarm.topology.iter().flat_map(|topology| &topology.links);
    let of_the_network = [
        ("network.latency", setup.latency.longest() > limits::PACKET_WAIT),
        ("network.jitter", setup.packets.jitter > limits::PACKET_WAIT),
        ("controller.replan_delay", setup.replan_delay > limits::PACKET_WAIT),
        ("topology", core.any(|link| link.latency > limits::PACKET_WAIT || is_slow(link.capacity))),
    ];
    let of_a_node = |id: NodeId| {
        let node = swarm.node(id);
        let fields = [
            ("processing", node.processing > limits::PACKET_WAIT),
            ("uplink", is_slow(node.uplink)),
            ("downlink", is_slow(node.downlink)),
        ];
        fields.into_iter().find(|field| field.1).map(|field| swarm.key_of(id, field.0))
    };
    let key = of_the_network.into_iter().find(|key| key.1);
    key.map(|key| key.0.into()).or_else(|| swarm.ids().find_map(of_a_node))
}

/// The key of a capacity that changes over time.
fn changing_capacity(swarm: &Swarm) -> Option<String> {
    swarm.ids().find_map(|id| match swarm.node(id) {
        Node { uplink_steps: Some(_), .. } => Some(swarm.key_of(id, "uplink")),
        Node { downlink_steps: Some(_), .. } => Some(swarm.key_of(id, "downlink")),
        _ => None,
    })
}
