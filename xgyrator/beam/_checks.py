"""What `retrieve` checks in a solution, and the warnings that it gives."""

from collections.abc import Iterator

import numpy as np

from xgyrator._wording import command, keyword
from xgyrator.beam import _hyperbola, _intensity, _mixture, _pixels
from xgyrator.beam._solver import Solution
from xgyrator.kernels._grid import Grid

#: A mean residual above this is a poor fit, and fields further apart than this are different ones.
_POOR, _DIFFERENT = 0.2, 0.3
#: By these shares the fitted diameters and M² may differ from the frames'. A diameter's error is noisy above the last.
_DIAMETERS, _M2, _NOISY = 0.05, 0.07, 0.05
#: The error from noise above which a warning is given.
_UNCERTAIN = 0.05
#: Shares that two fits put further apart than this are not fixed.
_SHARES = 0.03

_POOR_FIT = (
    f"The fit is poor: its mean residual is above {_POOR}. Check the angles or distances, the scale or wavelength, and "
    f"the pixel size."
)
_UNPREPARED = f" Use xg.beam.prepare on raw frames, with {keyword(recenter=True)} if the camera was moved."
_MIXED = (
    "A mixture of fields fits these frames much better than one field. So the light is only partly coherent, and the "
    f"M² of this field is not that of the beam. Pass {keyword(components='auto')}."
)
_AMBIGUOUS = "Different fields fit these frames equally well, so the phase is not to be trusted. "
_DECIDES = {
    "alpha": (
        "Add frames at other angles: six from 0° to 150° decide most fields. They cannot tell the sign of a Gaussian's "
        f"astigmatism. For that, describe the set-up with {keyword('systems')}, and add a frame behind free space."
    ),
    "z": "Add planes on both sides of the focus. Free space cannot tell a round vortex from its mirror image: a frame "
    "behind a cylindrical lens does, and so do gyrator angles.",
    "systems": "Add frames behind other systems, among them one with a cylindrical lens.",
}
_OPEN_SHARES = (
    "These frames fix M², but not the components or their shares: other mixtures fit them as well. To fix those too, "
    "take frames at eight or more gyrator angles, or behind cylindrical lenses at several angles."
)
_NOISY_FIELD = (
    f"Noise leaves the field uncertain by more than {_UNCERTAIN:.0%}, mostly in its faint parts, such as the rings "
    "behind a hard edge. Expose for longer, or average several frames in each plane."
)
_BELIEVE = f"For M², believe {command('caustic')}, which counts all the light as ISO 11146 does."
_BEYOND = (
    "The field does not lie within the frames' own grid, on which it is returned. Pad the frames with zeros or NaN."
)


def warnings_of(
    found: Solution, frames: np.ndarray, grid: Grid, systems: np.ndarray, kind: str, errors: np.ndarray
) -> Iterator[str]:
    """`kind` is what tells the planes apart, and `errors` is what `prepare` has found for their diameters."""
    shares = np.sum(np.abs(found.fields) ** 2, axis=(1, 2)) * grid.y.step * grid.x.step
    if is_cut_off := any(map(_intensity.is_cut_off, frames)):
        yield _intensity.CUT_OFF
    if found.residual.mean() > _POOR:
        is_prepared = bool((errors > 0).any())
        yield _POOR_FIT + ("" if is_prepared else _UNPREPARED) + f" If all that is right: {_MIXED}" * found.is_mixed
        return
    if abs(shares.sum() - 1) > 0.02 and not is_cut_off:
        yield _BEYOND
    if found.is_mixed:
        yield _MIXED + f" {_BELIEVE}" * (kind == "z")
        return
    if found.rival > _DIFFERENT or np.ptp(systems, axis=0).max() < 1e-9:
        yield _AMBIGUOUS + _DECIDES[kind]
    elif found.uncertainty > _UNCERTAIN:
        yield _NOISY_FIELD
    # Optics that are round cannot see how light circles the axis, and so cannot tell such mixtures apart.
    is_round = np.allclose(systems, np.kron(systems[:, ::2, ::2], np.eye(2)))
    if found.open_shares > _SHARES or (is_round and shares[1:].sum() > _mixture.FAINTEST):
        yield _OPEN_SHARES
    yield from _about_diameters(found, frames, grid, errors, systems[:, 0, 2] if kind == "z" else None)


def _about_diameters(
    found: Solution, frames: np.ndarray, grid: Grid, errors: np.ndarray, z: np.ndarray | None
) -> Iterator[str]:
    """Compare the model's diameters with the frames' own, and along `z` also the M² that each of them gives."""
    filled = np.where(np.isfinite(frames), frames, found.model)
    noises = [_intensity.diameter_error(one, one != 0, _pixels.noise_below_zero(one), 0) for one in filled]
    errors = np.where(errors > 0, errors, noises)
    # The diameters of noisy frames that were not prepared tell nothing.
    if not (used := errors < _NOISY).any():
        return
    covariances = np.array([_intensity.moments(one, grid)[1][::-1, ::-1] for one in (*filled, *found.model)])
    diameters = _hyperbola.principal_diameters(covariances, np.append(used, np.zeros_like(used)))[0]
    own, fitted = np.split(diameters, 2, axis=1)
    shares = np.median((fitted / own - 1)[:, used], axis=1)
    what, share, is_caustic_better = "diameters are", shares[np.abs(shares).argmax()], z is not None
    if z is not None and np.unique(z[used]).size > 3:
        z = (z - z.mean()) / np.ptp(z)
        used = _hyperbola.without_spoiled(z, own, errors, used)
        (m2, error), (expected, _) = (
            np.transpose([_hyperbola.Hyperbola.through(z[used], one[used], errors[used]).figures(1) for one in axes])[0]
            for axes in (own, fitted)
        )
        worse = np.nan_to_num(np.abs(expected / m2 - 1)).argmax()
        if abs(expected[worse] / m2[worse] - 1) > _M2:
            what, share = "M² is", expected[worse] / m2[worse] - 1
        is_caustic_better = bool(error[worse] / m2[worse] < max(abs(share), _M2) / 2)
    if abs(share) < _DIAMETERS + 2 * np.median(errors[used]) * (what != "M² is"):
        return
    # A rounded figure lets the fits of a stack share one warning.
    text = f"The fitted field's {what} about {5 * round(abs(share) * 20)}% "
    if share > 0:
        text += "above what the frames' own diameters give: the fit has faint light where the frames have none."
    else:
        text += (
            "below what the frames' own diameters give: the fit follows the bright part of the beam, and misses faint "
            "light around it, such as scatter, a ghost or higher modes."
        )
        text += f" {keyword(components='auto')} may fit that light too." * (len(found.fields) == 1)
    if is_caustic_better:
        yield f"{text} {_BELIEVE}"
    elif z is not None:
        yield f"{text} Those diameters scatter too much to settle M², so prefer the field's to {command('caustic')}'s."
    else:
        yield f"{text} So do not rely on the field's M²."
