"""The command group, and how errors and warnings reach the terminal."""

import sys
import warnings
from typing import Any

import click

from xgyrator._wording import worded
from xgyrator.cli import _applications, _beam, _inspect, _optics, _transform
from xgyrator.errors import GyratorError, GyratorWarning
from xgyrator.io.stores._secrets import redacted


class _Group(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            default = warnings.showwarning

            def show(message: Any, category: type[Warning], *rest: Any, **more: Any) -> None:
                if issubclass(category, GyratorWarning):
                    click.echo(f"Warning: {worded(message._draft, for_shell=True)}", err=True)
                else:
                    default(message, category, *rest, **more)

            warnings.showwarning = show
            try:
                return super().invoke(ctx)
            except GyratorError as error:
                raise click.ClickException(redacted(worded(error._draft, for_shell=True))) from error
            except MemoryError as error:
                raise click.ClickException(
                    f"Out of memory ({error}). Pass --workers 1 or --dtype complex64."
                ) from error
            except KeyboardInterrupt:
                click.echo(
                    "\nInterrupted. A zarr target keeps what is done, and the same command finishes it.", err=True
                )
                sys.exit(130)
            except click.UsageError as error:
                if redacted(error.message) == error.message:
                    raise
                raise click.UsageError(redacted(error.message), error.ctx) from None

    def main(self, *args: Any, **options: Any) -> Any:
        # On Windows click would expand a pattern itself, quoted or not.
        options.setdefault("windows_expand_args", False)
        return super().main(*args, **options)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.obj = list(args)
        return super().parse_args(ctx, args)


@click.group(cls=_Group, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="xgyrator", message="xgyrator %(version)s")
def main() -> None:
    """The gyrator transform of fields and image stacks.

    \b
    Examples:
      xgyrator demo
      xgyrator info beam.tif
      xgyrator transform beam.tif out.zarr --alpha 45deg --scale natural
      xgyrator plot out.zarr out.png --kind complex
    """


for _command in (*_transform.COMMANDS, *_optics.COMMANDS, *_beam.COMMANDS, *_inspect.COMMANDS, *_applications.COMMANDS):
    main.add_command(_command)
