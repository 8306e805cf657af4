//! The two grids, and the scenario of each point.

use std::fmt::{self, Write};

use fountainsim::{Random, Result, Scenario};

/// The most peers times bytes at a point that is drawn: about 200,000 packets that must arrive. Two corners have 2e9.
const MOST_BYTES: f64 = 3e8;

/// The middles of twenty equal classes of European access links, in Mbit/s (Gervais et al., CCS 2016).
const UPLINKS: [f64; 20] =
    [0.2, 0.3, 0.5, 0.6, 0.9, 1.4, 1.8, 2.3, 2.8, 3.5, 4.0, 4.8, 5.8, 7.2, 8.4, 10.4, 13.1, 18.4, 26.4, 42.3];
const DOWNLINKS: [f64; 20] =
    [0.3, 0.9, 1.4, 2.4, 3.4, 4.8, 5.8, 7.3, 8.8, 10.3, 11.8, 14.3, 17.4, 21.4, 25.9, 31.9, 40.4, 50.9, 69.3, 125.3];
/// The means of twenty equal classes of Solana's validators in epoch 780, in thousands of SOL (validators.app).
const STAKES: [f64; 20] = [
    0.5, 7.5, 15.9, 16.8, 17.4, 18.8, 20.0, 23.9, 30.6, 41.2, 53.1, 70.5, 91.8, 125.5, 184.6, 205.4, 229.9, 331.4,
    859.7, 3684.7,
];
/// Round trips between eight regions of Google Cloud, as the authors of fantoch measured them in 2019.
const REGIONS: &str = "{ unit = 'ms', round_trip = true, \
    regions = ['frankfurt', 'london', 'virginia', 'oregon', 'tokyo', 'singapore', 'sydney', 'sao-paulo'], matrix = [\
    [0.3, 13.2, 86.9, 137.0, 224.4, 289.2, 276.8, 215.0], [13.2, 0.3, 75.6, 126.0, 214.7, 280.8, 265.5, 203.0], \
    [86.9, 75.5, 0.2, 62.0, 146.4, 211.4, 196.0, 129.4], [137.0, 126.0, 62.0, 0.3, 88.3, 151.7, 161.4, 171.8], \
    [224.4, 214.7, 146.4, 88.3, 0.3, 67.6, 114.1, 259.8], [289.2, 280.8, 211.4, 151.7, 67.6, 0.3, 91.8, 323.4], \
    [276.9, 265.5, 196.0, 161.5, 114.1, 91.8, 0.3, 302.7], [214.9, 203.0, 129.4, 171.8, 259.8, 323.3, 302.7, 0.3]] }";

#[derive(Clone, Copy, PartialEq)]
enum Links {
    /// 50 Mbit/s both ways, for the source too.
    Equal,
    /// Peers have 20 Mbit/s up and 100 down, and the source 200.
    FastSource,
    /// 1 Gbit/s both ways, with real stakes.
    Validators,
    /// Real access links and a source of 100 Mbit/s.
    Homes,
    /// Real uplinks times ten, downlinks of 1 Gbit/s, a source of 500 Mbit/s, and real stakes.
    Stakers,
}

#[derive(Clone, Copy, PartialEq)]
enum Conduct {
    Calm,
    /// A tenth pass nothing on.
    Silent,
    /// A tenth leave unannounced.
    Leaving,
    /// Both, and another tenth join late.
    Everything,
}

const LINKS: [Links; 5] = [Links::Equal, Links::FastSource, Links::Validators, Links::Homes, Links::Stakers];
const CONDUCTS: [Conduct; 5] = [Conduct::Calm, Conduct::Silent, Conduct::Calm, Conduct::Leaving, Conduct::Everything];

pub struct Point {
    seed: u64,
    peers: usize,
    bytes: f64,
    links: Links,
    /// One way, in ms; `None` for the regions.
    latency: Option<f64>,
    loss: f64,
    conduct: Conduct,
}

/// Every small size with every kind of links, and each large one with one or two. The other factors rotate.
pub fn tuning() -> Vec<Point> {
    let sizes = [(20, 1e5), (20, 1e7), (20, 1e8), (200, 1e5), (200, 1e6), (200, 1e7), (2000, 1e5), (2000, 1e6)];
    let point = |at: usize| {
        let (row, column) = (at / LINKS.len(), at % LINKS.len());
        Point {
            seed: 1 + at as u64,
            peers: sizes[row].0,
            bytes: sizes[row].1,
            links: LINKS[column],
            latency: [Some(0.0), Some(25.0), Some(150.0), None][(row + column) % 4],
            loss: [0.0, 0.01, 0.1][(row + 2 * column) % 3],
            conduct: CONDUCTS[(2 * row + column) % 5],
        }
    };
    let large = [11, 25, 30, 32, 39];
    let is_kept = |at: &usize| [0, 1, 3, 4].contains(&(at / LINKS.len())) || large.contains(at);
    (0..sizes.len() * LINKS.len()).filter(is_kept).map(point).collect()
}

/// Peers and sizes are uniform in their logarithms, and the first four points are the corners of their ranges.
pub fn held_out() -> Vec<Point> {
    let mut random = Random::new(2026, "held-out grid");
    let corners = [(20, 1e5), (20, 1e8), (2000, 1e5), (2000, 1e6)];
    let point = |at: usize| {
        let (peers, bytes) = corners.get(at).copied().unwrap_or_else(|| {
            let mut draw = || (20.0 * 100f64.powf(random.fraction()), 1e5 * 1000f64.powf(random.fraction()));
            let size = std::iter::repeat_with(&mut draw).find(|size| size.0 * size.1 <= MOST_BYTES);
            size.map_or(corners[0], |size| (size.0 as usize, (size.1 / 1e4).round() * 1e4))
        });
        Point {
            seed: 1000 + at as u64,
            peers,
            bytes,
            links: LINKS[random.below(LINKS.len())],
            latency: [Some(0.0), None, None].get(random.below(8)).copied().unwrap_or(Some(random.below(151) as f64)),
            loss: if random.below(3) == 0 { 0.0 } else { random.below(101) as f64 / 1000.0 },
            conduct: CONDUCTS[random.below(CONDUCTS.len())],
        }
    };
    (0..36).map(point).collect()
}

impl Point {
    /// The peers that will leave are the group `leaving`.
    pub fn scenario(&self) -> Result<Scenario> {
        let mut random = Random::new(self.seed, "peers");
        let mut draw = |values: &[f64]| {
            let mut drawn: Vec<f64> = values.iter().copied().cycle().take(self.peers.next_multiple_of(20)).collect();
            random.shuffle(&mut drawn);
            drawn.truncate(self.peers);
            drawn
        };
        let (source, uplinks, downlinks, weights) = match self.links {
            Links::Equal => (50.0, draw(&[50.0]), draw(&[50.0]), draw(&[1.0])),
            Links::FastSource => (200.0, draw(&[20.0]), draw(&[100.0]), draw(&[1.0])),
            Links::Validators => (1000.0, draw(&[1000.0]), draw(&[1000.0]), draw(&STAKES)),
            Links::Homes => (100.0, draw(&UPLINKS), draw(&DOWNLINKS), draw(&[1.0])),
            Links::Stakers => (500.0, draw(&UPLINKS.map(|uplink| 10.0 * uplink)), draw(&[1000.0]), draw(&STAKES)),
        };
        let (megabits, delay) = (8e-6 * self.bytes, self.latency.unwrap_or(80.0) / 1000.0);
        let length = (megabits / source).max(megabits * self.peers as f64 / (source + uplinks.iter().sum::<f64>()))
            + 2.0 * delay;

        let tenth =
            |conduct: Conduct| if [conduct, Conduct::Everything].contains(&self.conduct) { self.peers / 10 } else { 0 };
        let within = format!("{{ dist = 'uniform', low = '0 s', high = '{length} s' }}");
        let groups = [
            ("silent", tenth(Conduct::Silent), "forwards = false".into()),
            ("leaving", tenth(Conduct::Leaving), format!("lifetime = {within}")),
            ("late", tenth(Conduct::Everything), format!("join = {within}")),
            ("plain", self.peers, String::new()),
        ];
        let (latency, region) =
            self.latency.map_or((REGIONS.into(), ", region = 'frankfurt'"), |ms| (format!("'{ms} ms'"), ""));
        let mut text = format!(
            "engine = 'packet'\nseed = {}\nfile.size = '{} B'\nsource = {{ uplink = '{source} Mbit/s'{region} }}\n\
             network = {{ latency = {latency}, loss = {} }}\n",
            self.seed, self.bytes, self.loss
        );
        let (mut rows, mut tables) = (0..self.peers, Vec::new());
        for (name, count, keys) in groups.into_iter().filter(|group| group.1 > 0) {
            _ = writeln!(text, "[[peers]]\nname = '{name}'\nfile = '{name}.csv'\nunit = 'Mbit/s'\n{keys}");
            let row = |at: usize| format!("{},{},{}\n", uplinks[at], downlinks[at], weights[at]);
            tables.push((
                name,
                String::from("uplink,downlink,weight\n") + &rows.by_ref().take(count).map(row).collect::<String>(),
            ));
        }
        let with_table = |scenario: Scenario, (name, table): (&str, String)| {
            scenario.with_file(&format!("{name}.csv"), table.as_bytes())
        };
        Ok(tables.into_iter().fold(Scenario::parse(&text)?, with_table))
    }
}

impl fmt::Display for Point {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let links = ["equal", "fast source", "validators", "homes", "stakers"][self.links as usize];
        let latency = self.latency.map_or("regions".into(), |ms| format!("{ms} ms"));
        let conduct = ["calm", "silent", "leaving", "everything"][self.conduct as usize];
        let (megabytes, loss) = (self.bytes / 1e6, (1000.0 * self.loss).round() / 10.0);
        f.pad(&format!("{} peers; {megabytes} MB; {links}; {latency}; {loss}% loss; {conduct}", self.peers))
    }
}
