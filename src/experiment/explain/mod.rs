//! Why a run took as long as it did: for the swarm, and for one peer.
//!
//! The run is made again with an inquiry watching it. `sentences` puts the findings into words.

pub(crate) mod sentences;

use serde::Serialize;

use super::{Cost, Run, Simulation};
use crate::engine::Observers;
use crate::engine::inquiry::{Focus, Inquiry};
use crate::error::{Error, Result};
use crate::model::{
    Cause, Engine, NodeId, Outcome, PeerStatus, Seconds, Summary, Swarm, Tick, TimeByCause, UplinkShares,
};
use crate::net::QueueId;

/// How many of the slowest peers are listed.
pub(crate) const SLOWEST: usize = 10;
/// Gathering a page's details slows the chunk engine, so a run with more deliveries than this does it only if it is told to.
const MOST_DETAILED_DELIVERIES: f64 = 2e7;
/// The same for the peers, whose details take memory and disk.
const MOST_DETAILED_PEERS: usize = 20_000;

/// A node that sent useful chunks to a peer.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Sender {
    /// Its number, which is 0 for the source.
    pub peer: usize,
    /// Its name.
    pub name: String,
    /// Its share of the peer's useful chunks.
    pub share: f64,
}

/// A link that held a peer back.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "kind", rename_all = "lowercase")]
#[non_exhaustive]
pub enum Bottleneck {
    /// The uplink of a node.
    Uplink {
        /// The node's number, which is 0 for the source.
        peer: usize,
    },
    /// The downlink of the peer itself, or of one that was sending to it.
    Downlink {
        /// The peer's number.
        peer: usize,
    },
    /// One direction of a link of the topology.
    Core {
        /// The router that it leaves.
        from: String,
        /// The router that it reaches.
        to: String,
    },
}

/// A peer's wait, split by what held it back.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PeerCauses {
    /// Its number, from 1.
    pub peer: usize,
    /// Its name.
    pub name: String,
    /// How its run ended.
    pub status: PeerStatus,
    /// From joining to decoding.
    pub download_time: Option<Seconds>,
    /// The largest cause.
    pub limited_by: Cause,
    /// Its download time by cause, or its wait if it did not finish.
    pub time: TimeByCause,
}

impl PeerCauses {
    pub(crate) fn new(index: usize, time: TimeByCause, outcome: &Outcome) -> Self {
        let peer = &outcome.peers[index];
        Self {
            peer: peer.peer,
            name: peer.name.clone(),
            status: peer.status,
            download_time: peer.download_time,
            limited_by: time.ranked().first().map_or(Cause::Turn, |&(cause, _)| cause),
            time,
        }
    }
}

/// All that is known of the peer that was asked about.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PeerExplanation {
    /// What held it back.
    #[serde(flatten)]
    pub causes: PeerCauses,
    /// Those that sent it useful chunks, the one that sent most first.
    pub senders: Vec<Sender>,
    /// If its largest cause is a link, the one that held it back longest.
    pub link: Option<Bottleneck>,
    /// That link's share of the time of that cause.
    pub link_share: Option<f64>,
}

/// Why a run took as long as it did.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Explanation {
    /// The peer that was asked about, if one was.
    #[serde(flatten)]
    pub peer: Option<PeerExplanation>,
    /// The answer in a few sentences: for that peer, or else for the swarm.
    pub text: String,
    /// Where the uplinks' capacity went.
    #[serde(flatten)]
    pub uplinks: UplinkShares,
    /// The waits of all receivers together, by cause.
    pub swarm_time: TimeByCause,
    /// The peers that waited longest, the slowest first.
    pub slowest: Vec<PeerCauses>,
    /// For a result folder, whether this run differs from the stored one. A warning then says how.
    pub differs_from_stored: Option<bool>,
    /// What the user should know.
    pub warnings: Vec<String>,
    /// The run in figures.
    pub summary: Summary,
}

impl Simulation {
    /// Runs the scenario, and says where the capacity went and what held the slowest peers back. With a `peer`, given by its
    /// number or its name, it also finds that peer's senders and the link at fault. It needs the chunk or the packet engine.
    ///
    /// ```
    /// use fountainsim::{Cause, Scenario, Simulation};
    ///
    /// let scenario = Scenario::parse(
    ///     "file = { size = '1 MB', chunks = 1000 }
    ///     source.uplink = '100 Mbit/s'
    ///     peers = [{ count = 2, uplink = 0, downlink = '1 Mbit/s' }]
    ///     controller.kind = 'client-server'",
    /// )?;
    /// let peer = Simulation::new(&scenario)?.explain(Some("2"))?.peer.unwrap();
    /// assert_eq!(peer.causes.limited_by, Cause::Downlink);
    /// # Ok::<(), fountainsim::Error>(())
    /// ```
    pub fn explain(&self, peer: Option<&str>) -> Result<Explanation> {
        self.custom().explain(peer)
    }

    /// Whether a run gathers the details for its page without being told to.
    pub(crate) fn is_worth_detailing(&self) -> bool {
        let is_short = || Cost::of(self, false).deliveries <= MOST_DETAILED_DELIVERIES;
        let is_affordable = match self.setup.engine {
            Engine::Fluid => false,
            Engine::Chunk => is_short(),
            Engine::Packet => true,
        };
        is_affordable && self.swarm().peer_count() <= MOST_DETAILED_PEERS
    }

    /// Fails unless the engine moves chunks, which an inquiry follows. `what` is what needs it.
    pub(crate) fn check_explicable(&self, what: &str) -> Result<()> {
        if self.setup.engine == Engine::Fluid {
            let advice = "set `engine` to `chunk` or `packet`";
            return Err(Error::input(format!("{what} follows chunks, and the fluid engine has none; {advice}")));
        }
        Ok(())
    }
}

impl Run<'_> {
    /// Like [`Simulation::explain`], with the parts that have been replaced.
    pub fn explain(self, peer: Option<&str>) -> Result<Explanation> {
        let monitor = &self.simulation().monitor;
        monitor.report(0.0)?;
        self.explain_observed(peer, &|part| monitor.report(part))
    }

    pub(crate) fn explain_observed(
        self,
        peer: Option<&str>,
        progress: &dyn Fn(f64) -> Result<()>,
    ) -> Result<Explanation> {
        let simulation = self.simulation();
        simulation.check_explicable("`explain`")?;
        let swarm = simulation.swarm();
        let focus = peer.map(|peer| find_receiver(swarm, peer)).transpose()?;
        let mut inquiry = Inquiry::new(swarm, focus);
        let observers = Observers { inquiry: Some(&mut inquiry), progress: Some(progress), ..Observers::default() };
        let outcome = self.run_observed(observers)?;
        if let Some(failure) = outcome.audit_failure("`fountainsim run` keeps its files") {
            return Err(failure);
        }

        let time_of = |index: usize| inquiry.time_of(index, &outcome);
        let (swarm_time, slowest) = survey(&outcome, time_of);
        let peer = inquiry.focus().map(|focus| {
            let index = focus.peer.index() - 1;
            explain_peer(PeerCauses::new(index, time_of(index), &outcome), focus, swarm)
        });
        let summary = outcome.summary;
        let mut text = match &peer {
            Some(peer) => sentences::of_peer(peer, &summary, swarm),
            None => sentences::of_swarm(&summary, Some((&swarm_time, &slowest))),
        };
        text.extend(sentences::of_the_sources_leaving(&summary, swarm));
        let warnings = outcome.warnings.into_iter().chain(outcome.diagnosis).collect();
        let uplinks = summary.uplinks;
        Ok(Explanation { peer, text, uplinks, swarm_time, slowest, differs_from_stored: None, warnings, summary })
    }
}

/// The waits of all peers together, and the slowest peers. `time_of` splits the wait of the peer at an index.
pub(crate) fn survey(outcome: &Outcome, time_of: impl Fn(usize) -> TimeByCause) -> (TimeByCause, Vec<PeerCauses>) {
    let wait = |index: usize| outcome.peers[index].wait(outcome.summary.end_time);
    let mut waiting: Vec<usize> = (0..outcome.peers.len()).filter(|&index| wait(index) > 0.0).collect();
    let mut total = TimeByCause::default();
    for &index in &waiting {
        total.add(&time_of(index));
    }
    waiting.sort_by(|&a, &b| wait(b).total_cmp(&wait(a)));
    let slowest = waiting.iter().take(SLOWEST).map(|&index| PeerCauses::new(index, time_of(index), outcome));
    (total, slowest.collect())
}

/// The receiver with this number, or else with this name.
fn find_receiver(swarm: &Swarm, wanted: &str) -> Result<NodeId> {
    let count = swarm.peer_count();
    let numbered = wanted.parse().ok().filter(|number| (1..=count).contains(number)).map(NodeId::new);
    let mut named = swarm.peers().filter(|&id| swarm.peer_name(id) == wanted);
    let Some(id) = numbered.or_else(|| named.next()) else {
        let example = swarm.peer_name(NodeId::new(1));
        return Err(Error::input(format!(
            "there is no peer {wanted:?}; give a number from 1 to {count}, or a name such as {example:?}"
        )));
    };
    if numbered.is_none()
        && let Some(other) = named.next()
    {
        return Err(Error::input(format!("both {id} and {other} are called {wanted:?}; give the number")));
    }
    if !swarm.node(id).is_receiver() {
        return Err(Error::input(format!(
            "{id} is a helper or starts with the file, so it has no download to explain"
        )));
    }
    Ok(id)
}

fn explain_peer(causes: PeerCauses, focus: &Focus, swarm: &Swarm) -> PeerExplanation {
    let useful: u64 = focus.senders.values().sum();
    let sender = |(&id, &chunks): (&NodeId, &u64)| Sender {
        peer: id.index(),
        name: if id == NodeId::SOURCE { "source".into() } else { swarm.peer_name(id) },
        share: chunks as f64 / useful as f64,
    };
    let mut senders: Vec<Sender> = focus.senders.iter().map(sender).collect();
    senders.sort_by(|a, b| b.share.total_cmp(&a.share));

    let cause_of = |link: QueueId| match link {
        QueueId::Downlink(node) if node == focus.peer => Cause::Downlink,
        QueueId::Uplink(_) | QueueId::Downlink(_) => Cause::Senders,
        QueueId::Core(_) => Cause::Core,
    };
    let suspects = || focus.links.iter().filter(|&(&link, _)| cause_of(link) == causes.limited_by);
    let all: Tick = suspects().map(|(_, ticks)| ticks).sum();
    let worst = suspects().min_by_key(|&(_, &ticks)| std::cmp::Reverse(ticks));
    PeerExplanation {
        senders,
        link: worst.map(|(&link, _)| bottleneck(link, swarm)),
        link_share: worst.map(|(_, &ticks)| ticks as f64 / all as f64),
        causes,
    }
}

fn bottleneck(link: QueueId, swarm: &Swarm) -> Bottleneck {
    match link {
        QueueId::Uplink(node) => Bottleneck::Uplink { peer: node.index() },
        QueueId::Downlink(node) => Bottleneck::Downlink { peer: node.index() },
        QueueId::Core(id) => {
            let topology = swarm.topology.as_ref().expect("only a topology has links of the core");
            let link = &topology.links[id];
            let name = |router: usize| topology.routers[router].name.clone();
            Bottleneck::Core { from: name(link.from), to: name(link.to) }
        }
    }
}
