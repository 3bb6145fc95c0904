// SPDX-License-Identifier: GPL-2.0

//! Checking an inode against ext4's own records before ext4 is asked for it.
//!
//! `ext4_iget` consults neither the inode bitmap nor the end of the initialised table. Whatever
//! lies in a free slot is parsed as an inode, and garbage there is reported as corruption, which by
//! `errors=` stops the filesystem or the machine. A remembered handle can name such a slot after a
//! snapshot was restored. The offsets are those of the kernel's `Documentation/filesystems/ext4/`.

use crate::sys::buffer::Buffer;
use crate::sys::volume::Filesystem;

const SUPERBLOCK_OFFSET: usize = 1024;
const COMPAT_SPARSE_SUPER2: u32 = 0x200;
const INCOMPAT_META_BG: u32 = 0x10;
const INCOMPAT_64BIT: u32 = 0x80;
const RO_COMPAT_SPARSE_SUPER: u32 = 0x1;
/// `GDT_CSUM` and `METADATA_CSUM`. Without either, a group's flags mean nothing.
const RO_COMPAT_GROUP_CHECKSUMS: u32 = 0x10 | 0x400;
const BG_INODE_UNINIT: u16 = 0x1;
const S_IFMT: u16 = 0xf000;
const S_IFREG: u16 = 0x8000;

/// A little-endian structure in a block.
struct Record<'a> {
    buffer: Buffer<'a>,
    offset: usize,
}

impl Record<'_> {
    fn bytes<const N: usize>(&self, field: usize) -> Option<[u8; N]> {
        self.buffer.bytes(self.offset.checked_add(field)?)
    }

    fn u16(&self, field: usize) -> Option<u16> {
        self.bytes(field).map(u16::from_le_bytes)
    }

    fn u32(&self, field: usize) -> Option<u32> {
        self.bytes(field).map(u32::from_le_bytes)
    }
}

/// The quotient and the remainder.
fn divide(number: usize, by: usize) -> Option<(usize, usize)> {
    Some((number.checked_div(by)?, number.checked_rem(by)?))
}

/// Where a group keeps its inodes.
struct Group {
    inode_bitmap: u64,
    inode_table: u64,
}

/// The superblock and the group descriptors. ext4 keeps both in memory, so they cost no read.
struct Layout<'a> {
    filesystem: Filesystem<'a>,
    superblock: Record<'a>,
    superblock_at: usize,
}

impl<'a> Layout<'a> {
    fn of(filesystem: Filesystem<'a>) -> Option<Self> {
        let (superblock_at, offset) = divide(SUPERBLOCK_OFFSET, filesystem.block_size())?;
        let buffer = filesystem.start_read(superblock_at as u64)?.wait()?;
        Some(Self {
            filesystem,
            superblock: Record { buffer, offset },
            superblock_at,
        })
    }

    /// An inode's group, and its index in that.
    fn locate(&self, inode: u32) -> Option<(usize, usize)> {
        let (count, per_group) = (self.superblock.u32(0x0)?, self.superblock.u32(0x28)?);
        let from_zero = inode
            .checked_sub(1)
            .filter(|from_zero| *from_zero < count)?;
        divide(from_zero as usize, per_group as usize)
    }

    fn inode_size(&self) -> Option<usize> {
        let revision = self.superblock.u32(0x4c)?;
        Some(if revision == 0 {
            128
        } else {
            self.superblock.u16(0x58)?.into()
        })
    }

    /// Whether a group other than the first begins with a copy of the superblock.
    fn has_backup(&self, group: usize) -> Option<bool> {
        let superblock = &self.superblock;
        if superblock.u32(0x5c)? & COMPAT_SPARSE_SUPER2 != 0 {
            let backups = [superblock.u32(0x24c)?, superblock.u32(0x250)?];
            return Some(backups.contains(&(group as u32)));
        }
        let is_power_of = |base: usize| {
            core::iter::successors(Some(1usize), |power| power.checked_mul(base))
                .find(|power| *power >= group)
                == Some(group)
        };
        let is_sparse = superblock.u32(0x64)? & RO_COMPAT_SPARSE_SUPER != 0;
        Some(!is_sparse || [3, 5, 7].into_iter().any(is_power_of))
    }

    /// The place of the `nth` block of descriptors, whose first is that of `first_group`.
    fn descriptor_block(&self, nth: usize, first_group: usize) -> Option<usize> {
        let superblock = &self.superblock;
        let is_in_own_group = superblock.u32(0x60)? & INCOMPAT_META_BG != 0
            && nth >= (superblock.u32(0x104)? as usize).max(1);
        if !is_in_own_group {
            return self.superblock_at.checked_add(nth)?.checked_add(1);
        }
        let (first_data_block, per_group) = (superblock.u32(0x14)?, superblock.u32(0x20)?);
        first_group
            .checked_mul(per_group as usize)?
            .checked_add(first_data_block as usize)?
            .checked_add(self.has_backup(first_group)?.into())
    }

    /// `None` also if no inode of it was ever used, since its bitmap is then garbage too.
    fn group(&self, group: usize) -> Option<Group> {
        let is_wide = self.superblock.u32(0x60)? & INCOMPAT_64BIT != 0;
        let size = if is_wide {
            self.superblock.u16(0xfe)?.into()
        } else {
            32
        };
        let (nth, index) = divide(group, self.filesystem.block_size().checked_div(size)?)?;
        let block = self.descriptor_block(nth, group.checked_sub(index)?)?;
        let descriptor = Record {
            buffer: self.filesystem.start_read(block as u64)?.wait()?,
            offset: index.checked_mul(size)?,
        };
        let has_flags = self.superblock.u32(0x64)? & RO_COMPAT_GROUP_CHECKSUMS != 0;
        if has_flags && descriptor.u16(0x12)? & BG_INODE_UNINIT != 0 {
            return None;
        }
        let block_number = |low, high| {
            let high = if is_wide { descriptor.u32(high)? } else { 0 };
            Some((u64::from(high) << 32) | u64::from(descriptor.u32(low)?))
        };
        Some(Group {
            inode_bitmap: block_number(0x4, 0x24)?,
            inode_table: block_number(0x8, 0x28)?,
        })
    }
}

/// What an inode that is not in memory turned out to be.
pub(crate) enum Verdict {
    /// An allocated regular file of the generation that was sought. Its block is cached.
    Live,
    Stale,
    /// A file that is being created may have taken it, and not have written it yet.
    Unsettled,
}

/// Reads the inode's bitmap and its block of the table side by side. `None` if it does not exist
/// or they cannot be read. It calls `before_wait` unless both are cached.
pub(crate) fn check_inode(
    filesystem: Filesystem<'_>,
    inode: u32,
    generation: u32,
    before_wait: &mut dyn FnMut(),
) -> Option<Verdict> {
    let layout = Layout::of(filesystem)?;
    let (group, index) = layout.locate(inode)?;
    let group = layout.group(group)?;
    let (block, offset) = divide(
        index.checked_mul(layout.inode_size()?)?,
        filesystem.block_size(),
    )?;
    let bitmap = filesystem.start_read(group.inode_bitmap)?;
    let table = filesystem.start_read(group.inode_table.checked_add(block as u64)?)?;
    if !bitmap.is_uptodate() || !table.is_uptodate() {
        before_wait();
    }
    let (bitmap, table) = (bitmap.wait()?, table.wait()?);

    let [bits] = bitmap.bytes(index / 8)?;
    if bits.wrapping_shr((index % 8) as u32) & 1 == 0 {
        return Some(Verdict::Stale);
    }
    // A creation sets the bit first. Once no writer is left, it has written the slot too.
    if bitmap.is_changing() && filesystem.has_writers() {
        return Some(Verdict::Unsettled);
    }
    let slot = Record {
        buffer: table,
        offset,
    };
    let (mode, links) = (slot.u16(0x0)?, slot.u16(0x1a)?);
    let is_live = mode & S_IFMT == S_IFREG && links > 0 && slot.u32(0x64)? == generation;
    Some(if is_live {
        Verdict::Live
    } else {
        Verdict::Stale
    })
}
