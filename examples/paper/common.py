import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from skimage import data

import xgyrator as xg

PHOTO_NOTE = "Photograph: scikit-image's camera, in place of the paper's Lena"


def photo(side, spacing=None):
    """The photograph, averaged down to side × side."""
    factor = 512 // side
    pixels = data.camera().reshape(side, factor, side, factor).mean(axis=(1, 3)).round()
    return xr.DataArray(pixels, xg.grid((side, side), spacing), ("y", "x"))


def nrmse(result, expected):
    return np.linalg.norm(np.asarray(result) - np.asarray(expected)) / np.linalg.norm(expected)


def panels(rows, columns, note="", size=(2.8, 2.9)):
    figure = Figure((size[0] * columns, size[1] * rows + 0.3), layout="constrained")
    figure.supxlabel(note, fontsize="small")
    return figure, figure.subplots(rows, columns)


def show(ax, values, title, **style):
    """A grey picture. Of complex values it shows the magnitude."""
    values = np.asarray(values)
    ax.imshow(np.abs(values) if np.iscomplexobj(values) else values, **{"cmap": "gray"} | style)
    ax.set_title(title, fontsize="medium")
    ax.set_axis_off()


def listed(values, form):
    return ", ".join(format(value, form) for value in values)
