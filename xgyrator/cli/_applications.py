"""The commands for watermarks and encryption."""

from typing import Any

import click
import numpy as np

from xgyrator import encryption
from xgyrator.cli import _options, _output, _tables
from xgyrator.encryption import _files as encryption_files
from xgyrator.encryption import _key as encryption_key
from xgyrator.io._pictures import open_picture
from xgyrator.io.stores._secrets import redacted
from xgyrator.watermark import _files as watermark_files
from xgyrator.watermark import _marks

_key = click.option("--key", required=True, metavar="FILE", help="The key file.")
_overwrite_key = click.option("--overwrite-key", is_flag=True, help="Replace an existing key file.")


@click.group()
def watermark() -> None:
    """Hide marks in an image, and find them again."""


@watermark.command()
@click.argument("host")
@click.argument("target")
@click.option("--mark", "marks", multiple=True, required=True, metavar="FILE", help="A grey image. Give one or two.")
@_options.alpha("Such as 40deg.")
@_key
@click.option("--strength", type=float, help="The factor on the marks' values. By default 0.15, for 8-bit pictures.")
@click.option("--offset", default=8000, show_default=True, help="How many of the weakest coefficients to skip.")
@click.option("--real", is_flag=True, help="Give a real image. A .png target always gets one.")
@click.option("--domain", type=click.Choice(_marks.DOMAINS), default="gyrator", help="Where to embed.")
@_options.opening
@_options.overwrite
@_overwrite_key
def embed(**options: Any) -> None:
    """Mark an image, and write a new key.

    \b
    Example:
      xgyrator watermark embed photo.png marked.png --mark logo.png --alpha 40deg --key mark.key
    """
    psnr = watermark_files.embed(opening=_options.take_opening(options), **options)
    _output.add(target=redacted(options["target"]), psnr=float(psnr))
    click.echo(f"Wrote {options['target']} (PSNR {psnr:.1f} dB) and the key {options['key']}")


@watermark.command()
@click.argument("image")
@click.argument("target")
@_key
@_options.opening
@_options.overwrite
def extract(**options: Any) -> None:
    """Recover the marks. Two marks give NAME-1.png and NAME-2.png.

    \b
    Example:
      xgyrator watermark extract marked.png found.png --key mark.key
    """
    written = watermark_files.extract(opening=_options.take_opening(options), **options)
    _output.add(marks=list(written))
    click.echo(f"Wrote {' and '.join(written)}")


@watermark.command()
@click.argument("image")
@click.argument("candidates", nargs=-1, required=True)
@_key
@_options.opening
def detect(**options: Any) -> None:
    """Rank candidate marks by their response, from -1 to 1.

    A candidate is one file, or two joined by a comma if two marks were embedded.

    \b
    Example:
      xgyrator watermark detect marked.png logo.png other.png --key mark.key
    """
    responses = watermark_files.detect(opening=_options.take_opening(options), **options)
    _output.add(responses=dict(zip(options["candidates"], map(float, responses), strict=True)))
    for response, candidate in sorted(zip(responses, options["candidates"], strict=True), reverse=True):
        click.echo(f"{response:+.3f}  {candidate}")


@click.command()
@click.argument("source")
@click.argument("target")
@_key
@_options.alpha("Make a new key with this angle. Several, as in 20deg,50deg, mean random phase encoding.", False)
@click.option("--region", type=int, metavar="N", help="Encipher only the central N×N coefficients.")
@click.option("--bits", type=int, metavar="N", help="Bit planes of a new key. By default 16.")
@click.option("--domain", type=click.Choice(encryption_key.DOMAINS), help="The domain of a new key.")
@click.option("--seed", type=int, metavar="N", help="Make the new key repeatable, and so guessable.")
@_options.opening
@_options.overwrite
@_overwrite_key
def encrypt(**options: Any) -> None:
    """Encrypt an image (a research scheme).

    This is a research scheme, and no substitute for real cryptography. With --alpha it writes a new key,
    and without it uses an existing one. TARGET ends in .zarr, .nc or .mat, because a cipher is complex.

    \b
    Example:
      xgyrator encrypt photo.png cipher.nc --alpha 40deg --key secret.key
    """
    new_key = {name: value for name in ("alpha", "bits", "domain", "seed") if (value := options.pop(name)) is not None}
    if new_key and "alpha" not in new_key:
        raise click.UsageError(f"--{next(iter(new_key))} describes a new key, which needs --alpha too.")
    encryption_files.encrypt(opening=_options.take_opening(options), new_key=new_key or None, **options)
    _output.add(target=redacted(options["target"]))
    click.echo(f"Wrote {options['target']}" + f" and the key {options['key']}" * bool(new_key))


@click.command()
@click.argument("source")
@click.argument("target")
@_key
@_options.overwrite
def decrypt(**options: Any) -> None:
    """Decrypt a cipher image (a research scheme).

    This is a research scheme, and no substitute for real cryptography. A wrong key gives noise. TARGET
    ends in .png, .tif, .zarr, .nc or .mat.

    \b
    Example:
      xgyrator decrypt cipher.nc photo-again.png --key secret.key
    """
    encryption_files.decrypt(**options)
    _output.add(target=redacted(options["target"]))
    click.echo(f"Wrote {options['target']}")


@click.command()
@click.argument("image")
@click.argument("other", required=False)
@_options.opening
def statistics(image: str, other: str | None, **options: Any) -> None:
    """Print a picture's entropy and the correlation of its neighbouring pixels.

    With a second picture, it adds their PSNR, NPCR and UACI. Of a complex cipher, the modulus counts.

    \b
    Examples:
      xgyrator statistics cipher.nc
      xgyrator statistics photo.png photo-again.png
    """
    opening = _options.take_opening(options)
    pictures = [open_picture(path, **opening) for path in (image, other) if path is not None]
    found = encryption.statistics(*pictures, dims=options["dims"]).compute()
    if _output.current().is_json:
        _tables.add_figures(found)
        return
    for index in np.ndindex(found["entropy"].shape):
        one = found.isel(dict(zip(found["entropy"].dims, index, strict=True)))
        click.echo(_tables.title(found["entropy"], index) or image)
        click.echo(f"  {'entropy':<14} {float(one['entropy']):.4f} bits")
        along = zip(one["direction"].values, one["correlation"].values, strict=True)
        click.echo(f"  {'correlation':<14} {', '.join(f'{value:+.4f} {name}' for name, value in along)}")
        if other is not None:
            click.echo(f"  {'psnr':<14} {float(one['psnr']):.2f} dB")
            for name in ("npcr", "uaci"):
                click.echo(
                    f"  {name:<14} {float(one[name]):.3f}% (random pictures: {float(one[f'{name}_expected']):.3f}%)"
                )


COMMANDS = (watermark, encrypt, decrypt, statistics)
