//! `sector + count`, as blkparse and the block layer's tracepoints print a request's place.

use anyhow::Result;

use crate::trace::fields::Fields;
use crate::trace::requests::{Request, Requests, SECTOR_BYTES};

/// The request whose `+` is the field `plus`, if it reads anything.
pub fn read_at(
    fields: &Fields,
    plus: usize,
    is_read: bool,
    device: &str,
    out: &mut Requests,
) -> Result<Option<Request>> {
    let size = fields.bytes(plus + 1, SECTOR_BYTES, "sector count")?;
    if !is_read || size == 0 {
        return Ok(None);
    }
    let offset = fields.bytes(plus - 1, SECTOR_BYTES, "sector")?;
    out.locate(device, offset, size)
}
