"""A system with masks, as a sum of paths on which the light passes only through openings."""

import functools
import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgyrator.kernels.bench._screens import Screen
from xgyrator.kernels.methods._rays import Rays


@dataclass(frozen=True)
class Row:
    """The masks of a system, and the optics before, between and behind them."""

    optics: tuple[Rays, ...]
    screens: tuple[Screen, ...]

    @property
    def unobstructed(self) -> Rays:
        return functools.reduce(Rays.then, self.optics)


class Plane(NamedTuple):
    """Masks that lie in one plane, and the optics that lead there from the plane before."""

    before: Rays
    screens: list[Screen]

    @property
    def bounds(self) -> np.ndarray:
        each = np.array([screen.bounds for screen in self.screens])
        return np.array([each[:, 0].max(axis=0), each[:, 1].min(axis=0)])


class Path(NamedTuple):
    sign: int
    planes: list[Plane]
    #: From the last plane to the output.
    last: Rays
    #: Masks that the output is an image of, each with the matrix from there back to it. They need no grid.
    imaged: list[tuple[Screen, np.ndarray]]


def _is_imaging(rays: Rays) -> bool:
    a, b, _, _ = rays.blocks
    return bool(np.abs(b).max() <= 1e-11 * np.abs(a).max())


def paths(row: Row) -> Iterator[Path]:
    """By Babinet's principle, what passes a stop is the unobstructed light less what passes an opening of its shape."""
    stops = [i for i, screen in enumerate(row.screens) if screen.blocks]
    for count in range(len(stops) + 1):
        for opened in itertools.combinations(stops, count):
            planes, rays = list[Plane](), row.optics[0]
            for i, (screen, behind) in enumerate(zip(row.screens, row.optics[1:], strict=True)):
                if screen.blocks and i not in opened:
                    rays = rays.then(behind)
                elif planes and _is_imaging(rays) and np.allclose(rays.blocks[0], np.eye(2), rtol=0, atol=1e-12):
                    # A thin lens commutes with a mask in its plane.
                    planes[-1].screens.append(screen)
                    rays = rays.then(behind)
                else:
                    planes.append(Plane(rays, [screen]))
                    rays = behind
            imaged: list[tuple[Screen, np.ndarray]] = []
            while planes and _is_imaging(rays):
                plane, back = planes.pop(), np.linalg.inv(rays.blocks[0])
                imaged, rays = imaged + [(screen, back) for screen in plane.screens], plane.before.then(rays)
            yield Path(int(math.pow(-1, count)), planes, rays, imaged)
