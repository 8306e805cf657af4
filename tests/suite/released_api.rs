//! A program written against the release 59c191e, which uses all of its public items. It must never be edited.

#![allow(clippy::type_complexity, clippy::let_unit_value)]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

use fountainsim::*;

fn plain<T: Clone + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
fn copied<T: Copy + Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>() {}
fn compared<T: Copy + Debug + Eq + Send + Sync>() {}
fn stored<T: serde::Serialize + serde::de::DeserializeOwned + PartialEq>() {}
fn defaulted<T: Default>() {}
fn key<T: Ord + Hash + Display>() {}
fn error<T: std::error::Error + 'static>() {}
fn shared<T: Send + Sync + Unpin + RefUnwindSafe>() {}

#[test]
fn types_keep_their_traits() {
    _ = [plain::<Scenario>, plain::<Simulation>, plain::<Outcome>, plain::<Summary>, plain::<PeerOutcome>];
    _ = [plain::<Swarm>, plain::<Node>, plain::<Plan>, plain::<Audience>, plain::<Error>, error::<Error>];
    _ = [copied::<Bounds>, copied::<Delivery>, copied::<Transfer>, copied::<State<'_>>, shared::<Context<'_>>];
    _ = [compared::<Chunk>, compared::<Symbol>, compared::<Coding>, compared::<Reception>, compared::<Status>];
    _ = [compared::<ErrorKind>, compared::<PeerStatus>, compared::<RunStatus>, compared::<NodeId>, key::<NodeId>];
    _ = [stored::<Summary>, stored::<PeerOutcome>, stored::<Bounds>, stored::<PeerStatus>, stored::<RunStatus>];
    _ = [defaulted::<Summary>, defaulted::<Bounds>, defaulted::<Plan>, defaulted::<Audience>, defaulted::<NodeId>];
    let _: fn() -> std::process::ExitCode = fountainsim::main;
    _ = [ErrorKind::Input, ErrorKind::Io, ErrorKind::Controller, ErrorKind::Solver, ErrorKind::Verification];
    _ = [PeerStatus::Finished, PeerStatus::Left, PeerStatus::Helper, PeerStatus::Unfinished];
    _ = [RunStatus::Stalled, RunStatus::Stopped];
    _ = [Status::Offline, Status::Downloading, Status::Helping, Status::Seeding];
    _ = ([Coding::Pieces, Coding::Ideal, Coding::Recoded], Reception::Redundant);
    assert_eq!(RunStatus::default(), RunStatus::Complete);
}

/// The source sends to peer 1, which passes everything on to peer 2.
struct Chain(Vec<Chunk>);

impl Controller for Chain {
    fn next(&mut self, node: NodeId, context: &mut Context<'_>) -> Option<Transfer> {
        const FIRST: NodeId = NodeId::new(1);
        match node.index() {
            0 => context.wants_more(FIRST).then(|| Transfer::new(Chunk::FRESH, FIRST).tagged(7)),
            1 => self
                .0
                .pop()
                .filter(|&chunk| context.holds(node, chunk))
                .map(|chunk| Transfer::new(chunk, NodeId::new(2)).last_hop()),
            _ => None,
        }
    }

    fn start(&mut self, context: &mut Context<'_>) {
        let _: (Seconds, Status, u32) =
            (context.now(), context.status(NodeId::SOURCE), context.missing(NodeId::SOURCE));
        let swarm: &Swarm = context.swarm();
        let _: (Bits, Bits, u32, usize) = (swarm.file_size(), swarm.chunk_size(), swarm.chunks(), swarm.peer_count());
        let node: &Node = swarm.node(swarm.peers().chain(swarm.receivers()).clone().next().unwrap());
        let _: (Rate, Rate, f64, Seconds, bool) =
            (node.uplink, node.downlink, node.weight, node.linger, node.is_receiver());
        let () = context.wake(NodeId::SOURCE);
        let () = context.wake_at(NodeId::SOURCE, 0.0);
        let () = context.set_alarm(0.0);
        let () = context.release(Chunk::piece(0));
    }

    fn delivered(&mut self, delivery: Delivery, _context: &mut Context<'_>) {
        let Delivery { chunk, from, to, tag, .. } = delivery;
        assert_eq!((chunk.piece_index(), from, to, tag), (None::<u32>, NodeId::SOURCE, NodeId::new(1), 7u16));
        self.0.push(chunk);
    }

    fn lost(&mut self, _delivery: Delivery, _context: &mut Context<'_>) {}
    fn changed(&mut self, _node: NodeId, _context: &mut Context<'_>) {}
    fn alarm(&mut self, _context: &mut Context<'_>) {}
    fn quiet(&mut self, _context: &mut Context<'_>) {}
}

impl Planner for Chain {
    fn plan(&mut self, state: &State<'_>) -> Plan {
        let _: (&Swarm, &[Status], &[Bits]) = (state.swarm, state.status, state.remaining);
        let mut plan = Plan::new([(NodeId::SOURCE, 1.0)]);
        plan.send_direct(NodeId::new(2), 0.0);
        plan.relay(
            [(NodeId::new(1), 1.0)],
            Audience::new(state.nodes(Status::Downloading).clone().map(|id| (id, 1.0))),
        );
        plan
    }

    fn is_static(&self) -> bool {
        true
    }
}

/// Borrows its counts, and is neither `Send` nor `'static`.
struct Counting<'a>(&'a std::cell::RefCell<[u32; 3]>);

impl Code for Counting<'_> {
    fn receive(&mut self, peer: NodeId, _symbol: Symbol, _payload: &[u8]) -> Reception {
        self.0.borrow_mut()[peer.index()] += 1;
        if self.0.borrow()[peer.index()] == 4 { Reception::Decoded } else { Reception::Useful }
    }

    fn coding(&self) -> Coding {
        Coding::Rateless
    }

    fn header(&self) -> Bits {
        0.0
    }

    fn emit(&mut self, symbol: Symbol, _from: NodeId, _to: NodeId) -> u64 {
        symbol.id()
    }

    fn settle(&mut self, _peer: NodeId) {}
    fn discard(&mut self, _symbol: Symbol) {}

    fn encode(&mut self, _symbol: Symbol, _file: &[Vec<u8>]) -> Option<Vec<u8>> {
        None
    }

    fn decode(&mut self, _peer: NodeId, _received: &[(u64, Vec<u8>)]) -> Option<Vec<Vec<u8>>> {
        None
    }
}

#[test]
fn a_released_program_runs() -> Result<()> {
    let _: [Option<&dyn std::any::Any>; 3] =
        [&None::<Box<dyn Code>> as _, &None::<Box<dyn Planner>> as _, &None::<Box<dyn Controller>> as _].map(Some);
    let scenario = Scenario::parse("file = {size=1,chunks=4}\nsource.uplink = 1\npeers = [{file='p.csv'}]")?
        .with_file("p.csv", b"uplink\n1\n1\n");
    let simulation = Simulation::new(&scenario)?;
    let _: (&Swarm, Vec<String>, Outcome) = (simulation.swarm(), simulation.warnings(), simulation.run()?);
    let Bounds { static_bound, dynamic_bound, last_finish_bound, max_flow_limit, .. } = simulation.bounds();
    assert_eq!(
        [static_bound, dynamic_bound, last_finish_bound, max_flow_limit],
        [Some(2.0), Some(2.0), Some(1.0), None]
    );

    let counts = std::cell::RefCell::default();
    let run: Run<'_> = simulation.custom().controller("chain", Chain(Vec::new())).code("counting", Counting(&counts));
    let Outcome { summary: s, peers, diagnosis, .. } = run.verify(false).run()?;
    assert_eq!((s.last_finish, diagnosis), (Some(1.25), None::<String>));
    let _: ([u32; 2], [String; 3], Option<String>, RunStatus, Bounds) =
        ([s.format, s.chunks], [s.engine, s.controller, s.code], s.code_detail, s.status, s.bounds);
    let _: [u64; 8] = [s.seed, s.deliveries, s.sent, s.lost, s.dropped, s.in_flight, s.epochs, s.source_sent];
    let _: ([usize; 4], [Option<usize>; 3]) =
        ([s.peers, s.finished, s.left, s.unfinished], [s.trees, s.iterations, s.verified]);
    let _: [f64; 5] = [s.weighted_sum_time, s.end_time, s.file_size, s.wire_size, s.source_uplink];
    let _: [Option<f64>; 6] = [s.mean_time, s.median_time, s.p95_time, s.p99_time, s.overhead, s.duality_gap];
    let _: [Option<f64>; 4] = [s.median_queue_delay, s.p99_queue_delay, s.cross_isp_traffic, s.cross_isp_ratio];
    let p: PeerOutcome = peers[0].clone();
    let _: (usize, [String; 2], PeerStatus, [u64; 3]) =
        (p.peer, [p.name, p.group], p.status, [p.received, p.useful, p.sent]);
    let _: ([f64; 4], [Option<f64>; 2]) =
        ([p.uplink, p.downlink, p.weight, p.join_time], [p.finish_time, p.download_time]);

    let fluid = Simulation::new(&scenario.with("engine", "fluid")?)?;
    assert_eq!(fluid.custom().planner("chain", Chain(Vec::new())).run()?.summary.last_finish, Some(1.0));
    let refusal = Simulation::new(&Scenario::load("case-1")?.with("source.uplink", -1)?).unwrap_err();
    assert_eq!((refusal.kind(), refusal.scenario_key()), (ErrorKind::Input, Some("source.uplink")));
    assert_eq!(Error::new(ErrorKind::Io, "full").message(), "full");
    Ok(())
}
