//! The keys of `[network]` and `[transport]` that only the packet engine uses.

use super::keys;
use super::reader::{Allow, Reader};
use super::reading::Dimension;
use super::section::{Field, Section};
use crate::error::Result;
use crate::limits;
use crate::model::{CongestionKind, PacketSettings, QueueLimit, Stack, Transport};

/// A transport that is not named is UDP, until a scheme asks for another.
pub(super) fn read(reader: &Reader<'_>, network: &Section<'_>, transport: &Field<'_>) -> Result<PacketSettings> {
    let transport = transport.section(keys::TRANSPORT)?;
    let stack = transport.get("stack")?.choice()?;
    Ok(PacketSettings {
        jitter: reader.quantity(&network.get("jitter")?, Dimension::Time, Allow::Zero)?,
        buffer: buffer(reader, &network.get("buffer")?)?,
        mtu: mtu(&network.get("mtu")?)?,
        transport: transport.optional("kind", Field::choice)?.unwrap_or(Transport::Udp),
        congestion: congestion(&transport.get("congestion")?, stack)?,
        stack,
        uplink_queue: network.get("uplink_queue")?.choice()?,
        initial_window: count_or_infinity(&transport.get("initial_window")?, limits::INITIAL_WINDOW)?,
        has_instant_messages: false,
    })
}

/// A congestion control that `stack` can run.
pub(super) fn congestion(field: &Field<'_>, stack: Stack) -> Result<CongestionKind> {
    let kind = field.choice()?;
    if kind == CongestionKind::Bbr && stack == Stack::Classic {
        return Err(field.error("`bbr` needs pacing, which the classic stack lacks; set `transport.stack` to `linux`"));
    }
    Ok(kind)
}

fn count_or_infinity(field: &Field<'_>, most: u32) -> Result<Option<u32>> {
    let is_infinite = field.quantity(Dimension::Plain)?.value == f64::INFINITY;
    (!is_infinite).then(|| Ok(field.whole(1..=most.into())? as u32)).transpose()
}

fn buffer(reader: &Reader<'_>, field: &Field<'_>) -> Result<QueueLimit> {
    match field.quantity(Dimension::Time) {
        Ok(time) if time.has_unit && time.value.is_finite() => {
            reader.quantity(field, Dimension::Time, Allow::Neither).map(QueueLimit::Time)
        }
        Ok(_) => {
            Ok(count_or_infinity(field, limits::BUFFER_PACKETS)?.map_or(QueueLimit::Unlimited, QueueLimit::Packets))
        }
        Err(_) => Err(field.error("expected a number of packets, a time such as \"50 ms\", or \"inf\"")),
    }
}

/// In bytes, which is also what a bare number counts.
fn mtu(field: &Field<'_>) -> Result<u16> {
    let (bytes, range) = (field.quantity(Dimension::Size)?.or_in(Some(8.0)).value / 8.0, limits::MTU_BYTES);
    if bytes.fract() == 0.0 && (f64::from(*range.start())..=f64::from(*range.end())).contains(&bytes) {
        return Ok(bytes as u16);
    }
    Err(field.error(format!("expected a whole number of bytes from {} to {}", range.start(), range.end())))
}
