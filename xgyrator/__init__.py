"""The gyrator transform for labelled fields, image stacks and dask clusters.

The public interface is the names in `__all__` here and in `modes`, `sampling`, `watermark` and
`encryption`, the `.xg` accessor, and the `xgyrator` command. Every other module is private.
"""

from importlib.metadata import version as _version

from xgyrator import accessor as _accessor  # noqa: F401
from xgyrator import encryption, modes, sampling, watermark
from xgyrator.errors import AliasingWarning, GyratorError, GyratorWarning
from xgyrator.io._save import save_field
from xgyrator.io._source import open_field
from xgyrator.jobs._stores import inverse_store, transform_store
from xgyrator.kernels._plan import Plan, plan
from xgyrator.labelled._check import SamplingReport, check_sampling
from xgyrator.labelled._frft import frft
from xgyrator.labelled._grids import grid, resample
from xgyrator.labelled._transforms import gyrator, igyrator

__version__ = _version("xgyrator")

__all__ = [
    "AliasingWarning",
    "GyratorError",
    "GyratorWarning",
    "Plan",
    "SamplingReport",
    "check_sampling",
    "encryption",
    "frft",
    "grid",
    "gyrator",
    "igyrator",
    "inverse_store",
    "modes",
    "open_field",
    "plan",
    "resample",
    "sampling",
    "save_field",
    "transform_store",
    "watermark",
]
