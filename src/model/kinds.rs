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

        impl $crate::model::Named for $type {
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

pub(crate) use named;

named! {
    /// How a run is simulated.
    #[non_exhaustive]
    pub enum Engine {
        Chunk = "chunk", "Whole chunks through uplink and downlink queues";
        Fluid = "fluid", "Infinitely divisible data, epoch by epoch";
        Packet = "packet", "Packets over UDP or TCP, between nodes that know only what has reached them";
    }
}
