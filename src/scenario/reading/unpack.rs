//! Files packed with gzip or xz, which are known by their first bytes.

use std::borrow::Cow;
use std::io::{self, Read};

use crate::error::{Error, Result};
use crate::util::memory;

/// Cells and records take about this many times the room of their text.
const EXPANSION: f64 = 16.0;
/// Twice the dictionary of `xz -9`.
const XZ_MEMORY_KIB: u32 = 130 << 10;

/// Refuses the file `name` if its `size` is above `limit`, or would not fit in memory once parsed.
pub(super) fn require_room(name: &str, size: u64, limit: u64) -> Result<()> {
    if size > limit {
        return Err(Error::input(format!("{name} is larger than the limit of {} MiB", limit >> 20)));
    }
    memory::require(size as f64 * EXPANSION, "", "")
        .map_err(|short| Error::input(format!("{name} is too large: {}use a smaller file", short.message())))
}

/// How much `packed` holds, counted no further than just past `limit`. What a header says of it may be false.
pub(super) fn unpacked_size(packed: impl Read, limit: u64) -> io::Result<u64> {
    io::copy(&mut packed.take(limit + 1), &mut io::sink())
}

/// The contents of `bytes`, if they are packed, and else `bytes` themselves.
pub(super) fn unpack<'a>(bytes: &'a [u8], name: &str, limit: u64) -> Result<Cow<'a, [u8]>> {
    type Open = for<'b> fn(&'b [u8]) -> Box<dyn Read + 'b>;
    let (format, open): (&str, Open) = match bytes {
        [0x1f, 0x8b, ..] => ("gzip", |bytes| Box::new(flate2::read::MultiGzDecoder::new(bytes))),
        [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => {
            ("xz", |bytes| Box::new(lzma_rust2::XzReader::new_mem_limit(bytes, true, XZ_MEMORY_KIB)))
        }
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] => {
            return Err(Error::input("this is packed with bzip2 or zstd; unpack it, or use gzip or xz").at(name));
        }
        _ => return Ok(Cow::Borrowed(bytes)),
    };
    let damaged = |cause: io::Error| Error::input(format!("this {format} file cannot be unpacked: {cause}")).at(name);
    let size = unpacked_size(open(bytes), limit).map_err(damaged)?;
    require_room(&format!("{name}, unpacked,"), size, limit)?;
    let mut contents = Vec::with_capacity(size as usize);
    open(bytes).read_to_end(&mut contents).map_err(damaged)?;
    Ok(Cow::Owned(contents))
}
