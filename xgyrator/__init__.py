"""The gyrator transform for labelled fields, image stacks and dask clusters.

The public interface is the names in `__all__` here and in `optics`, `beam`, `modes`, `quaternion`, `sampling`,
`watermark`, `encryption`, `arrays` and `nn`, the `.xg` accessor, and the `xgyrator` command. The rest is private.
"""

from importlib.metadata import version as _version

from xgyrator import accessor as _accessor  # noqa: F401
from xgyrator import arrays, beam, encryption, modes, optics, quaternion, sampling, watermark
from xgyrator.arrays._plan import Plan, plan
from xgyrator.errors import AliasingWarning, GyratorError, GyratorWarning, ToleranceError
from xgyrator.io._open import open_field
from xgyrator.io._save import save_field
from xgyrator.jobs._stores import inverse_store, map_store, propagate_store, transform_store
from xgyrator.jobs._to_store import to_store
from xgyrator.transforms._check import SamplingReport, check_sampling
from xgyrator.transforms._frft import frft
from xgyrator.transforms._grid import grid
from xgyrator.transforms._gyrator import gyrator
from xgyrator.transforms._inverse import igyrator
from xgyrator.transforms._propagate import propagate
from xgyrator.transforms._resample import resample

__version__ = _version("xgyrator")

__all__ = [
    "AliasingWarning",
    "GyratorError",
    "GyratorWarning",
    "Plan",
    "SamplingReport",
    "ToleranceError",
    "arrays",
    "beam",
    "check_sampling",
    "encryption",
    "frft",
    "grid",
    "gyrator",
    "igyrator",
    "inverse_store",
    "map_store",
    "modes",
    "open_field",
    "optics",
    "plan",
    "propagate",
    "propagate_store",
    "quaternion",
    "resample",
    "sampling",
    "save_field",
    "to_store",
    "transform_store",
    "watermark",
]
