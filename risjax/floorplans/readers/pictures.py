"""A picture of a plan."""

import io
import math
import warnings
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageOps
from scipy import ndimage

from risjax import limits
from risjax.disk import read_bytes
from risjax.errors import InputError
from risjax.floorplans.drawing import Drawing, printable
from risjax.floorplans.lines import Segments
from risjax.floorplans.readers.contours import Pixels, segments, slack, straight_rings

SPECK = 0.2  # metres: a chair's leg, or noise
_LETTER = 0.5
_THINNEST, _WIDEST = 0.05, 1.0  # of a wall that is not black
_PLAIN = 25  # edges of a plan that has only walls


def read_picture(path: Path, *, scale: float | None) -> Drawing:
    """Dark strokes, in pixels from the lower left corner. `scale` is in metres a pixel."""
    notes: list[str] = []
    grey = load_grey(path, notes)[0]
    if np.median(grey) < 128:
        grey = 255 - grey
        notes.append("the picture is mostly dark, so its light strokes were taken for walls")
    scale = scale or 20 / max(grey.shape)  # for a first look
    ink = _ink(grey, scale)
    side = math.ceil(_THINNEST / scale - 1e-6)
    side = max(side, 2) if opened(ink, 3).sum() > ink.sum() / 2 else side
    thick = opened(ink, side)
    thick = thick if thick.sum() > ink.sum() / 2 else ink
    walls = thick & ~_letters(thick, scale)
    thin = ink & ~ndimage.maximum_filter(walls, 3)
    rings = {"walls": straight_rings(walls, slack(scale)), "thin lines": []}
    with suppress(InputError):  # too many are text and hatching, and no walls
        rings["thin lines"] = straight_rings(thin & ~specks(thin, scale), slack(scale))
    if len(rings["walls"]) > _PLAIN:
        notes.append(
            f"its walls have {len(rings['walls'])} separate edges; any that are text, doors or "
            "furniture block like walls, so check the preview and erase them"
        )
    aside = {"thin lines": "thin strokes and small marks"} if rings["thin lines"] else {}
    drawn = {name: segments(some) for name, some in rings.items()}
    return pixel_drawing(drawn, None, warnings=notes, aside=aside, in_pixels=True)


def _ink(grey: np.ndarray, scale: float) -> Pixels:
    """What is darker than its surroundings, which may be a room's colour, or else nearly black."""
    counts = np.bincount(grey.ravel(), minlength=256).cumsum()
    darkest, paper = np.searchsorted(counts, [min(0.002 * grey.size, 200) + 1, 0.9 * grey.size])
    contrast = max(int(paper - darkest), 100)
    width = int(np.clip(_WIDEST / scale, 3, min(grey.shape))) | 1
    around = ndimage.grey_closing(grey, size=(width, width))
    return (around - grey > 0.35 * contrast) | (grey < paper - 0.85 * contrast)


def _letters(mask: Pixels, scale: float) -> Pixels:
    """Specks, and small marks that are less stout than a column."""
    label, sides = _boxes(mask)
    short, long = sides.min(axis=0), sides.max(axis=0)
    is_stout = (np.bincount(label.ravel()) > 0.7 * short * long) & (long < 2 * short)
    return (long * scale < np.where(is_stout, SPECK, _LETTER))[label] & mask


def opened(mask: Pixels, side: int) -> Pixels:
    """Without what is narrower than `side` pixels."""
    return ndimage.grey_opening(mask, size=(min(side, min(mask.shape)),) * 2) if side > 1 else mask


def pixel_drawing(drawn: dict[str, Segments], units: str | None, **known: Any) -> Drawing:
    layers = {name: some for name, some in drawn.items() if len(some)}
    if not layers:
        raise InputError("shows no walls; check --scale, and that they are dark on a light ground")
    entities = Counter({name: len(some) for name, some in layers.items()})
    return Drawing(layers, entities, Counter(), units, **known)


def specks(mask: Pixels, scale: float) -> Pixels:
    label, sides = _boxes(mask)
    return (sides.max(axis=0) * scale < SPECK - 1e-6)[label] & mask


def _boxes(mask: Pixels) -> tuple[np.ndarray, np.ndarray]:
    """A label for each connected part, and the sides [2, labels] of the box around each."""
    label = ndimage.label(mask, np.ones((3, 3)))[0]
    sides = [(y.stop - y.start, x.stop - x.start) for y, x in ndimage.find_objects(label)]
    return label, np.array([(0, 0), *sides]).T


def load_grey(
    path: Path, notes: list[str], *, mean: bool = False
) -> tuple[np.ndarray, np.ndarray | None]:
    """Grey values on white, the first row the lowest, and which pixels are opaque, if not all."""
    data = io.BytesIO(read_bytes(path))
    too_large = InputError(
        f"{printable(path.name)} has more than the limit of {limits.PLAN_PIXELS:,} pixels; "
        "crop it, or scale it down"
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            image: Any = Image.open(data, formats=["PNG", "JPEG", "PPM", "BMP"])
            if image.width * image.height > limits.PLAN_PIXELS:
                raise too_large
            if not math.isclose(*image.info.get("dpi", (1, 1)), rel_tol=0.01):
                notes.append("its dpi differ along x and y, which --scale ignores; resample it")
            image = ImageOps.exif_transpose(image)
        if image.mode.startswith("I"):
            deep = np.asarray(image)[::-1]
            return (deep >> max(int(deep.max()).bit_length() - 8, 0)).astype(np.uint8), None
        opaque = None
        if image.has_transparency_data:
            image = image.convert("RGBA")
            opaque = np.asarray(image.getchannel("A"))[::-1] == 255
            image = Image.alpha_composite(Image.new("RGBA", image.size, "white"), image)
        if image.mode == "L":
            return np.asarray(image)[::-1], opaque
        image = image.convert("RGB")
        grey = np.asarray(image.convert("L", (1 / 3,) * 3 + (0,) if mean else None))
        darker = 0 if mean else (grey - np.asarray(image).min(axis=2)) // 3  # as bright ink is
        return (grey - darker)[::-1], opaque
    except Image.DecompressionBombError:
        raise too_large from None
    except InputError:
        raise
    except Exception:  # on a damaged file Pillow raises errors of many kinds
        raise InputError(
            f"{printable(path.name)} is not a whole PNG, JPEG, PGM or BMP picture; save it again"
        ) from None
