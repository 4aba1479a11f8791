"""The transforms as layers for torch. This is the only module that imports it."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from xgyrator import _units, arrays
from xgyrator._system import optional
from xgyrator._units import Angle
from xgyrator.errors import GyratorError

if TYPE_CHECKING:
    import torch
else:
    torch = optional("torch", "xgyrator.nn")

__all__ = ["FrFT", "Gyrator"]


class _Layer(torch.nn.Module):
    _transform: Callable
    #: In radians: a parameter if it is trainable, and otherwise a buffer.
    alpha: torch.Tensor

    def __init__(self, alpha: Angle | Sequence[Angle], trainable: bool = False, **options: object) -> None:
        super().__init__()
        given = _units.radians(alpha.tolist() if isinstance(alpha, torch.Tensor) else alpha)
        values = torch.tensor(given.tolist())
        if trainable and options.get("method", "ccc") != "ccc":
            raise GyratorError('Only method="ccc" has a trainable angle. Pass that, or trainable=False.')
        # A fixed angle keeps its double precision for as long as the buffer holds its rounded value.
        self._options, self._exact = options, {} if given.ndim else {values.item(): float(given)}
        if trainable:
            self.alpha = torch.nn.Parameter(values)
        else:
            self.register_buffer("alpha", values)

    def forward(self, array: torch.Tensor) -> torch.Tensor:
        """The complex transform of a tensor."""
        alpha = self.alpha.real
        is_fixed = not (isinstance(self.alpha, torch.nn.Parameter) or alpha.requires_grad or alpha.ndim)
        return type(self)._transform(array, self._number() if is_fixed else alpha, **self._options)

    @torch.compiler.disable
    def _number(self) -> float:
        value = self.alpha.real.item()
        return self._exact.get(value, value)

    def extra_repr(self) -> str:
        """What `print` shows of the layer."""
        shown = {"alpha": self.alpha.tolist(), "trainable": self.alpha.requires_grad, **self._options}
        return ", ".join(f"{name}={value!r}" for name, value in shown.items())


class Gyrator(_Layer):
    """The gyrator transform of tensors (..., y, x), such as (batch, channel, y, x).

    Parameters
    ----------
    alpha
        One angle, or one for each channel.
    trainable
        Whether `layer.alpha` is a parameter.
    **options
        As for `xg.arrays.gyrator`.
    """

    _transform = arrays.gyrator


class FrFT(_Layer):
    """The fractional Fourier transform of tensors (..., sample), or along the axis or pair of axes `axis`.

    Parameters
    ----------
    alpha
        One angle, or one for each channel.
    trainable
        Whether `layer.alpha` is a parameter.
    **options
        As for `xg.arrays.frft`.
    """

    _transform = arrays.frft
