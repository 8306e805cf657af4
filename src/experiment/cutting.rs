//! How the packet engine cuts a file that the scenario leaves uncut, and how many packets a chunk then takes.

use crate::code::{CodeFamily, Coding};
use crate::limits;
use crate::model::{Bits, Setup, Transport};
use crate::protocol::COORDINATED_HEADER;
use crate::scheme::Scheme;

/// The chunks of a recoded file that is too large for chunks of one packet. Each carries a coefficient for every chunk of
/// the file, and decoding takes the cube of their number, so deployed codes keep to a few hundred.
const RECODED_CHUNKS: u32 = 256;
/// The most of a packet that coefficients may take for the sake of chunks that fit one.
const COEFFICIENTS_SHARE: f64 = 0.2;
/// However large the headers are, a chunk has room for this much of the file.
const LEAST_PAYLOAD: Bits = 8.0 * 64.0;

/// The number of chunks that `scheme` would cut the file into in practice.
pub(super) fn natural_chunks(setup: &Setup, scheme: &dyn Scheme, code: &dyn CodeFamily, coding: Coding) -> u32 {
    let size = setup.swarm.size;
    let chunks_of = |largest: Bits| ((size / largest * (1.0 - 1e-12)).ceil() as u32).clamp(1, limits::CHUNKS);
    let room = room_in_a_packet(setup, setup.packets.transport).max(LEAST_PAYLOAD);
    let chunks = match scheme.chunk_size(&setup.as_advertised()) {
        Some(own) => chunks_of(own),
        None if coding == Coding::Recoded => {
            let is_bearable =
                |&chunks: &u32| chunks <= code.recodes_up_to() && code.header(chunks) <= COEFFICIENTS_SHARE * room;
            let fits = |&chunks: &u32| whole_bytes(size / f64::from(chunks)) + whole_bytes(code.header(chunks)) <= room;
            (chunks_of(room)..=limits::CHUNKS).take_while(is_bearable).find(fits).unwrap_or(RECODED_CHUNKS)
        }
        None => chunks_of(room),
    };
    // Whole sets, as long as each chunk keeps a byte.
    let in_sets = chunks.next_multiple_of(setup.sets.map_or(1, |sets| sets.data));
    in_sets.min((size / 8.0) as u32).clamp(chunks, limits::CHUNKS)
}

/// How many packets a chunk of `setup` takes as a datagram.
pub(super) fn packets_in_a_chunk(setup: &Setup, code: &dyn CodeFamily) -> f64 {
    let transport = setup.packets.transport;
    let payload = f64::from(setup.packets.mtu - transport.header());
    let chunk = whole_bytes(setup.swarm.chunk_size()) + whole_bytes(code.header(setup.swarm.chunks));
    let beyond_the_first = (chunk - room_in_a_packet(setup, transport)).max(0.0);
    1.0 + (beyond_the_first / 8.0 / payload).ceil()
}

/// What the headers leave of a packet for the file's data and the code's own.
fn room_in_a_packet(setup: &Setup, transport: Transport) -> Bits {
    let headers = f64::from(u32::from(transport.header()) + COORDINATED_HEADER);
    8.0 * (f64::from(setup.packets.mtu) - headers) - whole_bytes(setup.header)
}

fn whole_bytes(size: Bits) -> Bits {
    8.0 * (size / 8.0).ceil()
}
