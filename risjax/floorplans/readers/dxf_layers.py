"""DXF's layers and line types: which lines show a wall, and which only what is out of sight."""

import re
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np
from ezdxf.document import Drawing as Document
from ezdxf.lldxf.encoding import decode_dxf_unicode

from risjax.floorplans import lines
from risjax.floorplans.drawing import DASHED, printable
from risjax.floorplans.lines import Segments
from risjax.floorplans.readers.dashes import find_dashes
from risjax.floorplans.units import METRES

_BROKEN = re.compile("dash|hidden|cent(er|re)|phantom|dot|divide|border|iso", re.IGNORECASE)
_LONGEST_DASH = 0.6  # metres
_OVERHEAD, _OFF = "dashed lines, which show what is overhead or hidden,", "layers that are off"


class Pen(NamedTuple):
    layer: str
    linetype: str

    def within(self, reference: "Pen") -> "Pen":
        """In a block, layer 0 and the line type BYBLOCK are those of the reference."""
        return Pen(
            reference.layer if self.layer == "0" else self.layer,
            reference.linetype if self.linetype == "BYBLOCK" else self.linetype,
        )


class Pens:
    def __init__(self, document: Document) -> None:
        self.linetypes = document.linetypes
        self.layers = {_name(layer.dxf.name).casefold(): layer for layer in document.layers}
        self.spellings: dict[str, str] = {}

    def of(self, entity: Any) -> Pen:
        name = _name(entity.dxf.layer)
        layer = self.spellings.setdefault(name.casefold(), name)
        linetype = entity.dxf.get("linetype", "BYLAYER").upper()
        is_settled = linetype == "BYLAYER" and layer != "0"
        return Pen(layer, self._linetype_of(layer) if is_settled else linetype)

    def by_layer(
        self, drawn: dict[Pen, Segments], counts: Counter[Pen], units: str | None
    ) -> tuple[dict[str, Segments], Counter[str], dict[str, str]]:
        """The lines and counts by layer, and those to set aside. Mixed ones are split in two."""
        pieces = []
        for pen, segments in drawn.items():
            if self._is_dashed(pen):
                pieces.append((pen.layer, True, segments, counts[pen]))
                continue
            span = np.ptp(segments.reshape(-1, 2), axis=0).max()
            dashes = find_dashes(segments, min(_LONGEST_DASH / METRES[units or "m"], span / 12))
            count = min(int(dashes.sum()), counts[pen])
            pieces.append((pen.layer, False, segments[~dashes], counts[pen] - count))
            pieces.append((pen.layer, True, segments[dashes], count))
        pieces = [piece for piece in pieces if len(piece[2])]
        unbroken = {layer for layer, is_dashed, *_ in pieces if not is_dashed}
        parts, entities, aside = defaultdict(list), Counter[str](), {}
        for layer, is_dashed, segments, count in pieces:
            name = layer + DASHED * (is_dashed and layer in unbroken)
            parts[name].append(segments)
            entities[name] += count
            table = self.layers.get(layer.casefold())
            if is_dashed or (table and (table.is_off() or table.is_frozen())):
                aside[name] = _OVERHEAD if is_dashed else _OFF
        return {name: lines.join(some) for name, some in parts.items()}, entities, aside

    def _linetype_of(self, layer: str) -> str:
        table = self.layers.get(layer.casefold())
        return table.dxf.linetype if table else "CONTINUOUS"

    def _is_dashed(self, pen: Pen) -> bool:
        inherits = pen.linetype in ("BYLAYER", "BYBLOCK")
        name = self._linetype_of(pen.layer) if inherits else pen.linetype
        if not self.linetypes.has_entry(name):
            return bool(_BROKEN.search(name))
        tags = self.linetypes.get(name).pattern_tags.tags
        return any(tag.code == 49 and tag.value < 0 for tag in tags)  # a gap in its pattern


def _name(text: str) -> str:
    return printable(decode_dxf_unicode(text))
