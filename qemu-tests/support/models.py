"""Saved models of format version 1, made up. docs/saved-models.md has the format."""

import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

from . import PAGE

HEADER = struct.Struct("<8sIIQ16sIIII")
FILE = struct.Struct("<BB5I")
CHUNK = struct.Struct("<IQBBBB")
BURST = struct.Struct("<QBI")
CONFIRMED = 1
# The types of handle of lookups and listings.
NAMES = (0xf2, 0xf3)


@dataclass(frozen=True)
class Handle:
    kind: int
    words: tuple[int, ...] = ()

    def pack(self) -> bytes:
        return FILE.pack(self.kind, len(self.words), *(self.words + (0,) * 5)[:5])


METADATA = Handle(1)


@dataclass(frozen=True)
class Launch:
    """What it takes from a real model of one file and one burst to make up others."""

    uuid: bytes
    trigger: int
    file: Handle

    @classmethod
    def of(cls, model: bytes) -> "Launch":
        *_, uuid, _, files, chunks, bursts = HEADER.unpack_from(model)
        records = FILE.iter_unpack(model[HEADER.size:HEADER.size + files * FILE.size])
        [file] = [Handle(kind, tuple(words[:count])) for kind, count, *words in records
                  if count and kind not in NAMES]
        at = HEADER.size + files * FILE.size
        for _ in range(chunks):
            at += CHUNK.size + 8 * CHUNK.unpack_from(model, at)[-1]
        assert bursts == 1, f"the model has {bursts} bursts"
        return cls(uuid, BURST.unpack_from(model, at)[0], file)

    def replaying(self, pages: Sequence[tuple[Handle, int]]) -> bytes:
        """A model in which the trigger sets off these pages of these files."""
        pages = list(dict.fromkeys(pages))
        files = {file: at for at, file in enumerate(dict.fromkeys(file for file, _ in pages))}
        body = b"".join([
            *(file.pack() for file in files),
            *(CHUNK.pack(files[file], page, 1, CONFIRMED, 0, 0) for file, page in pages),
            BURST.pack(self.trigger, 0, len(pages)),
            struct.pack(f"<{len(pages)}I", *range(len(pages))),
        ])
        length = HEADER.size + len(body) + 4
        header = HEADER.pack(b"CLUMPMDL", 1, 1, length, self.uuid, PAGE, len(files), len(pages), 1)
        return header + body + struct.pack("<I", zlib.crc32(header + body))
