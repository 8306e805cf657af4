//! Every scenario key but the schemes' and codes' own, once: for refusing unknown ones, for defaults, and for the JSON Schema.

use super::key::Shape::*;
use super::key::{Key, Role, Shape, key};
use crate::model::{CongestionKind, Engine, Named, Stack, Transport, UplinkQueue};

const PER_PEER: Shape = QuantityOr(VALUE);
const DECIMAL: Key = key("decimal", Choice(&[".", ","]), "the file's decimal mark, where its numbers leave that open");

pub(crate) const SCENARIO: &[Key] = &[
    key("format", Whole, "the version of the scenario format").or("1"),
    key("seed", Whole, "the seed of every random stream").or("1"),
    key("engine", Choice(Engine::NAMES), "how to simulate").or("chunk"),
    key("stop_time", Quantity, "when to stop, finished or not").or("\"inf\""),
    key("warmup", Quantity, "peers that join before this are left out of the download times and shares"),
    key("deadline", Quantity, "report who has the file at this time; it does not stop the run"),
    key("scale", Table(SCALE), "what 1 stands for when a scenario without units runs in packets"),
    key("file", Table(FILE), "a [file] table with the size of the file"),
    key("source", Table(SOURCE), "a [source] table with the source's uplink"),
    key("peers", Tables(PEERS), "one or more [[peers]] tables"),
    key("controller", Registered(Role::Controller), "who sends what to whom").or("{}"),
    key("code", Registered(Role::Code), "how the file is coded").or("{}"),
    key("network", Table(NETWORK), "delay and loss between any two nodes").or("{}"),
    key("transport", Table(TRANSPORT), "how the packet engine carries chunks").or("{}"),
    key("traffic", Tables(TRAFFIC), "[[traffic]] tables, for other people's endless TCP flows"),
    key("faults", Table(FAULTS), "peers, drawn at random, that are offline or pass nothing on"),
    key("topology", Table(TOPOLOGY), "the network between the access links"),
    key("compare", Free, "the controllers that `compare` runs, each perhaps with a code, as in \"gossipsub+rlnc\""),
    key("sweep", Table(SWEEP), "the grid that `sweep` runs"),
];

pub(crate) const SCALE: &[Key] = &[
    key("size", Quantity, "what a size of 1 stands for").or("10 MB"),
    key("rate", Quantity, "what a rate of 1 stands for").or("1 Mbit/s"),
];

pub(crate) const FILE: &[Key] = &[
    key("size", Quantity, "the size of the file"),
    key("chunks", Whole, "how many chunks it is cut into").or("10000"),
    key("chunk_size", Quantity, "the largest size of a chunk, instead of `chunks`"),
];

pub(crate) const SOURCE: &[Key] = &[
    key("uplink", QuantityOr(RATE_TRACE), "the source's upload capacity"),
    key("lifetime", Quantity, "when the source leaves").or("\"inf\""),
    key("holds", Free, "the part of the file that it has, as two fractions").or("[0, 1]"),
    key("node", Text, "the topology's node that it attaches to"),
    key("region", NamesOr(REGION), "its region"),
    key("processing", Quantity, "the time that it needs before it can send").or("0"),
];

pub(crate) const PEERS: &[Key] = &[
    key("name", Text, "the group's name"),
    key("count", Whole, "how many peers the group has"),
    key("uplink", PER_PEER, "each peer's upload capacity"),
    key("downlink", PER_PEER, "each peer's download capacity").or("\"inf\""),
    key("weight", PER_PEER, "how much its download time counts; 0 marks a helper").or("1"),
    key("join", PER_PEER, "when it joins").or("0"),
    key("arrivals", PER_PEER, "the gaps between joins, instead of `join`"),
    key("lifetime", PER_PEER, "how long after joining it leaves, finished or not").or("\"inf\""),
    key("linger", PER_PEER, "how long after finishing it leaves").or("\"inf\""),
    key("availability", Path, "a trace of the times at which each peer is online"),
    key("file", Path, "a table of peers, one a row"),
    key("columns", Free, "the table's own header for each key"),
    key("unit", Text, "the unit of the table's rates, where it gives none"),
    key("time_unit", Text, "the unit of the table's or the trace's times, where it gives none"),
    DECIMAL,
    key("holds", Free, "the part of the file that each peer starts with, as two fractions"),
    key("wants", Free, "the part of the file that each peer wants, as two fractions"),
    key("node", Free, "the topology's node that the peers attach to, or a list to take in turn"),
    key("region", NamesOr(REGION), "the peers' region, a list to take in turn, or weights to draw by"),
    key("processing", PER_PEER, "the time between having a chunk and passing it on").or("0"),
    key("forwards", Flag, "false for peers that pass nothing on, without telling anybody").or("true"),
    key("advertised", PER_PEER, "the capacities that protocols are told of, over the true ones").or("1"),
];

pub(crate) const REGION: &[Key] =
    &[key("weights", PathOrFree, "a table with the columns region and weight, or each region's weight"), DECIMAL];

const TRACE: Key = key("trace", Path, "a capacity that changes: a table with the columns time and rate");
const TRACE_TIME_UNIT: Key = key("time_unit", Text, "the unit of the trace's times, where it gives none");

pub(crate) const RATE_TRACE: &[Key] =
    &[TRACE, key("unit", Text, "the unit of the trace's rates, where it gives none"), TRACE_TIME_UNIT, DECIMAL];

pub(crate) const DISTRIBUTIONS: &[&str] =
    &["uniform", "exponential", "poisson", "lognormal", "weibull", "pareto", "flash-crowd"];

pub(crate) const VALUE: &[Key] = &[
    key("formula", Text, "an expression in i, n and, for `downlink` and `weight`, uplink"),
    key("dist", Choice(DISTRIBUTIONS), "the distribution to draw from"),
    key("histogram", Path, "a table with the columns low, high and weight"),
    TRACE,
    key("unit", Text, "the unit of bare numbers"),
    TRACE_TIME_UNIT,
    key("low", Quantity, "the lower end of a uniform distribution"),
    key("high", Quantity, "the upper end of a uniform distribution"),
    key("mean", Quantity, "the distribution's mean"),
    key("median", Quantity, "the median of a lognormal distribution"),
    key("sigma", Quantity, "the standard deviation of the logarithm"),
    key("shape", Quantity, "the shape of a Weibull or Pareto distribution"),
    key("scale", Quantity, "the scale of a Weibull or Pareto distribution"),
    key("decay", Quantity, "the time in which a flash crowd's arrival rate falls by a factor of e"),
    key("start", Quantity, "when arrivals begin"),
    key("min", Quantity, "smaller values are raised to this"),
    key("max", Quantity, "larger values are lowered to this"),
    DECIMAL,
];

pub(crate) const CONTROLLER: &[Key] = &[
    key("kind", Kind(Role::Controller), "the scheme").or("dynamic-rateless"),
    key("replan_delay", Quantity, "the time from an event to the plan that follows it").or("0"),
];

pub(crate) const CODE: &[Key] = &[
    key("kind", Kind(Role::Code), "the code; by default the one that the controller assumes"),
    key("header", Quantity, "what each chunk carries beside its payload").or("0"),
];

pub(crate) const NETWORK: &[Key] = &[
    key("latency", QuantityOr(LATENCY), "the one-way delay, or a table of delays between regions").or("0"),
    key("loss", QuantityOr(LOSS), "the probability of losing a chunk, or a Gilbert-Elliott channel").or("0"),
    key("burst", Quantity, "the mean number of chunks lost in a row"),
    key("jitter", Quantity, "the most that a packet is delayed beyond the latency").or("0"),
    key("buffer", Quantity, "what may wait in each link's queue: packets, a time at its rate, or \"inf\"").or("100"),
    key("uplink_queue", Choice(UplinkQueue::NAMES), "whether a full uplink drops packets or holds connections back")
        .or("modem"),
    key("mtu", Quantity, "the largest packet, with IP and transport headers").or("1500 B"),
];

pub(crate) const FAULTS: &[Key] = &[
    key("offline", Quantity, "the share that is never online").or("0"),
    key("silent", Quantity, "the share that receives and passes nothing on").or("0"),
    key("of", Choice(&["count", "stake"]), "whether these are shares of the peers or of their weight").or("count"),
];

pub(crate) const TRANSPORT: &[Key] = &[
    key("kind", Choice(Transport::NAMES), "by default the scheme's own, and udp under a rateless code"),
    key("congestion", Choice(CongestionKind::NAMES), "the congestion control of TCP and QUIC").or("cubic"),
    key("stack", Choice(Stack::NAMES), "whose rules TCP follows").or("linux"),
    key("initial_window", Quantity, "segments; \"inf\" stands for connections that are open and warm").or("10"),
];

pub(crate) const TRAFFIC: &[Key] = &[
    key("from", Text, "where the flows begin: \"outside\", \"source\", a group or a router"),
    key("to", Text, "where they end, in the same way"),
    key("flows", Whole, "how many flows each pair of ends has").or("1"),
    key("congestion", Choice(CongestionKind::NAMES), "their congestion control").or("cubic"),
];

pub(crate) const LATENCY: &[Key] = &[
    key("file", Path, "a matrix of latencies, or a table with a row for each pair of regions"),
    key("regions", Free, "the regions' names, for a `matrix` in the scenario itself"),
    key("matrix", Free, "for each sender's region, a list of the latencies to all regions"),
    key("unit", Text, "the unit of bare numbers"),
    key("round_trip", Flag, "whether the numbers are round trips, which are halved"),
    key("column", Text, "the header of the column of latencies, if the file has several"),
    DECIMAL,
];

pub(crate) const LOSS: &[Key] = &[
    key("enter", Quantity, "the probability, after each chunk, of turning from good to bad"),
    key("leave", Quantity, "the probability, after each chunk, of turning from bad to good"),
    key("good", Quantity, "the probability of loss in the good state").or("0"),
    key("bad", Quantity, "the probability of loss in the bad state").or("1"),
];

pub(crate) const GRAPH_FORMATS: &[&str] = &["graphml", "gml", "csv", "rocketfuel-weights", "rocketfuel-latencies"];
pub(crate) const GENERATORS: &[&str] = &["star", "cross-isp"];
pub(crate) const METRICS: &[&str] = &["weight", "latency", "hops"];
pub(crate) const PLACEMENTS: &[&str] = &["random", "distinct", "round-robin"];

pub(crate) const TOPOLOGY: &[Key] = &[
    key("file", Path, "a graph file, unless `generate` is given"),
    key("format", Choice(GRAPH_FORMATS), "the file's format, if its name does not tell"),
    key("latencies", Path, "Rocketfuel's latencies.intra, to go with weights.intra"),
    key("directed", Flag, "whether each edge is one direction only, whatever the file says"),
    key("unit", Text, "the unit of the file's capacities, where it gives none"),
    key("time_unit", Text, "the unit of the file's latencies, where it gives none"),
    DECIMAL,
    key("isp", Text, "the node attribute that names the ISP"),
    key("generate", Choice(GENERATORS), "a network to generate"),
    key("isps", Whole, "how many ISPs a cross-isp network has"),
    key("links", Whole, "how many two-way links join them; by default all pairs"),
    key("default_capacity", PER_PEER, "the capacity of links that state none"),
    key("critical_capacity", Quantity, "the capacity of links that lie on all routes to or from a peer"),
    key("component", Choice(&["largest"]), "keeps only the largest component"),
    key("metric", Choice(METRICS), "what makes a route short"),
    key("placement", Choice(PLACEMENTS), "how nodes without a `node` are attached"),
    key("window", Whole, "how many chunks one sender may have inside the core"),
];

pub(crate) const SWEEP: &[Key] = &[
    key("replications", Whole, "runs at each grid point").or("1"),
    key("vary", Free, "for each scenario key, a list of values or a range").or("{}"),
    key("plot", Text, "the summary field that the report shows first"),
];

pub(crate) const RANGE: &[Key] = &[
    key("from", Quantity, "the first value"),
    key("to", Quantity, "the last value"),
    key("steps", Whole, "how many values, both ends included"),
    key("scale", Choice(&["linear", "log"]), "even steps or even ratios").or("linear"),
];

/// Keys of one table that exclude each other: setting one removes the others.
pub(crate) const ALTERNATIVES: &[&[&str]] = &[
    &["chunks", "chunk_size"],
    &["join", "arrivals", "availability"],
    &["file", "generate"],
    &["formula", "dist", "histogram", "trace"],
];
