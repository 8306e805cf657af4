//! The named choices of a scenario.

/// A choice that scenarios and results spell with a fixed name.
pub(crate) trait Named: Copy + 'static {
    const CHOICES: &'static [Self];
    const NAMES: &'static [&'static str];

    fn from_name(name: &str) -> Option<Self> {
        Self::NAMES.iter().position(|known| known.eq_ignore_ascii_case(name)).map(|at| Self::CHOICES[at])
    }
}

macro_rules! named {
    ($(#[$meta:meta])* $vis:vis enum $type:ident { $($variant:ident = $name:literal, $about:literal;)+ }) => {
        $(#[$meta])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        $vis enum $type { $(#[doc = $about] $variant,)+ }

        impl Named for $type {
            const CHOICES: &'static [Self] = &[$(Self::$variant),+];
            const NAMES: &'static [&'static str] = &[$($name),+];
        }

        /// Writes the name that scenarios use; the alternate form (`{:#}`) writes a description.
        impl std::fmt::Display for $type {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                let (name, about) = match self { $(Self::$variant => ($name, $about),)+ };
                f.pad(if f.alternate() { about } else { name })
            }
        }
    };
}

named! {
    /// How a run is simulated.
    pub(crate) enum Engine {
        Chunk = "chunk", "Whole chunks through uplink and downlink queues";
        Fluid = "fluid", "Infinitely divisible data, epoch by epoch";
    }
}

named! {
    /// The built-in controllers.
    pub(crate) enum ControllerKind {
        ClientServer = "client-server", "The source alone serves everybody, in equal shares";
        Mutualcast = "mutualcast", "One rate for all over two-hop trees; the earliest last finish";
        ExtendedMutualcast = "extended-mutualcast", "Mutualcast in layers, for unequal downlinks (Xie et al. IV)";
        StaticRateless = "static-rateless", "A fixed weighted allocation of coded chunks (Xie et al. V-B, V-C)";
        StaticRouting = "static-routing", "A fixed weighted allocation without coding (Xie et al. V-D)";
        StaticDepth2Optimal = "static-depth2-optimal", "The best fixed allocation over two-hop trees (Xie et al. (52))";
        StaticOptimal = "static-optimal", "The best fixed allocation, with network coding (Xie et al. Theorem 1)";
        DynamicRateless = "dynamic-rateless", "Serves a few peers at a time and re-plans on every event (Xie et al. VI)";
        Sequential = "sequential", "Stocks everybody, then finishes peers one by one (Wu et al.)";
        MinMin = "min-min", "Makes each finish as early as the ones before allow (Ezovski et al.)";
        DynamicOptimal = "dynamic-optimal", "The best schedule, from the time-expanded linear program (Wu et al.)";
        TreePacking = "tree-packing", "Multicast trees packed into the topology by gradient projection (Zheng et al.)";
        FastReplica = "fastreplica", "Adaptive FastReplica: two-hop trees over max-min fair connections";
        BitTorrent = "bittorrent", "Rarest first and tit-for-tat in bounded neighbourhoods";
        Cascade = "cascade", "Rateless, relays from stock, and picks its order by looking ahead";
    }
}

named! {
    /// The built-in codes.
    pub(crate) enum CodeKind {
        None = "none", "No coding: a peer needs every one of the file's chunks";
        Ideal = "ideal", "Any K distinct chunks decode";
        Lt = "lt", "LT code with the robust soliton, and a peeling or maximum-likelihood decoder";
        RaptorQ = "raptorq", "RFC 6330, with the real decoder or a statistical model of it";
        Rlnc = "rlnc", "Random linear network coding over GF(2) or GF(256); peers recode";
    }
}

named! {
    pub(crate) enum Decoder {
        Peeling = "peeling", "Belief propagation";
        MaximumLikelihood = "ml", "Inactivation decoding";
    }
}

named! {
    pub(crate) enum RaptorMode {
        Real = "real", "The RFC 6330 decoder decides";
        Statistical = "statistical", "Measured failure probabilities decide";
    }
}

named! {
    pub(crate) enum Field {
        Gf2 = "gf2", "Bits";
        Gf256 = "gf256", "Bytes";
    }
}

named! {
    pub(crate) enum Bandwidth {
        Optimal = "optimal", "Every physical link sets a price";
        Fixed = "fixed", "Each pair of nodes has its max-min fair share";
        Mixed = "mixed", "Access and cross-ISP links set prices; the others are shared max-min";
    }
}
