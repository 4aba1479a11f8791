"""`xg.transform_store` and `xg.inverse_store`."""

import functools
from typing import Any, Unpack

import xarray as xr
from numpy.typing import ArrayLike

from xgyrator.io._opening import Opening, OpenOptions
from xgyrator.io._source import open_field
from xgyrator.io.stores._place import PathLike
from xgyrator.jobs._job import Job, JobRequest
from xgyrator.jobs._progress import Progress
from xgyrator.labelled._forward import prepare_gyrator
from xgyrator.labelled._inverse import prepare_inverse
from xgyrator.labelled._keywords import passes_on
from xgyrator.labelled._request import GyratorOptions, Handling, InverseOptions, Request, take
from xgyrator.labelled._transforms import gyrator, igyrator

_JOB_OPTIONS = ("overwrite", "workers", "scheduler")


def run_job(
    source: PathLike, target: PathLike, command: str, progress: Progress, *, inverse: bool, **options: Any
) -> None:
    """Run a job. The options that are not the job's own go to the transform."""
    own = {key: options.pop(key) for key in _JOB_OPTIONS if key in options}
    opening = take(Opening, options)
    if inverse:
        prepare = functools.partial(prepare_inverse, alpha=options.pop("alpha", None), handling=Handling(**options))
    else:
        prepare = functools.partial(prepare_gyrator, request=Request.of(options.pop("alpha"), options))
    Job(JobRequest(source, target, prepare, command, progress, opening, **own)).run()


class TransformOptions(GyratorOptions, OpenOptions, total=False):
    """The keywords of `xg.transform_store` that it passes on."""


class UndoOptions(InverseOptions, OpenOptions, total=False):
    """The keywords of `xg.inverse_store` that it passes on."""


@passes_on(gyrator, open_field)
def transform_store(
    source: PathLike,
    target: PathLike,
    alpha: ArrayLike,
    *,
    variable: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    scheduler: Any = None,
    **options: Unpack[TransformOptions],
) -> xr.DataArray:
    """Transform a stored stack of any size in bounded memory, and return the result, opened lazily.

    An interrupted job leaves a zarr store that is marked as unfinished, and the same call finishes it.
    It runs on the active dask.distributed client if there is one, and otherwise on local threads.

    Parameters
    ----------
    source
        Whatever `xg.open_field` reads. `variable`, `axes` and `pixel_size` are passed on to it.
    target
        A zarr store, local or at a URL, or a file that ends in .nc or .mat.
    overwrite
        Replace a target that holds something else.
    progress
        Describe the job and show its progress on standard error. By default, only on a terminal.
    scheduler
        The address of a dask scheduler, or a client.
    **options
        Those of `xg.gyrator`.

    Examples
    --------
    >>> import numpy as np, xgyrator as xg
    >>> xg.save_field(np.ones((5, 32, 32)), "stack.zarr")
    >>> xg.transform_store("stack.zarr", "stack-turned.zarr", np.pi / 4).shape
    (5, 32, 32)
    """
    command = "xg.transform_store with the same arguments"
    every = {"variable": variable, "overwrite": overwrite, "scheduler": scheduler, **options}
    run_job(source, target, command, Progress(progress), inverse=False, alpha=alpha, **every)
    return open_field(target)


@passes_on(igyrator, open_field)
def inverse_store(
    source: PathLike,
    target: PathLike,
    *,
    variable: str | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    scheduler: Any = None,
    **options: Unpack[UndoOptions],
) -> xr.DataArray:
    """Undo a stored transform as a job. It is to `xg.igyrator` what `xg.transform_store` is to `xg.gyrator`."""
    every = {"variable": variable, "overwrite": overwrite, "scheduler": scheduler, **options}
    run_job(source, target, "xg.inverse_store with the same arguments", Progress(progress), inverse=True, **every)
    return open_field(target)
