"""`beatbus check`: validates a show file and prints it resolved."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import msgspec
import typer

from beatbus.show import Show
from beatbus_services.cli import options
from beatbus_services.cli.plan import open_show


def check(
    show_file: Annotated[Path, typer.Argument(metavar="SHOW", help="A show file.")],
    as_json: options.AsJson = False,
) -> None:
    """Check a show file, and print it with every default filled in."""
    show = open_show(show_file)
    for warning in _warnings(show):
        print(f"warning: {warning}", file=sys.stderr)
    resolved = msgspec.to_builtins(show, enc_hook=str)
    if as_json:
        print(json.dumps(resolved, ensure_ascii=False))
    else:
        print("\n".join(_toml(resolved)).strip())


def _warnings(show: Show) -> Iterator[str]:
    """What may be right at show time, or on another machine."""
    from beatbus_services.robot.repertoire import check_robots

    yield from check_robots(show, everywhere=True)
    known = {"auto", *show.inputs, *show.sources}
    for name, output in (show.lights | show.robots | show.sync).items():
        if output.follow not in known:
            yield f'{name} follows "{output.follow}", which only a client can offer'
    for name, each in show.inputs.items():
        if each.file and not each.file.is_file():
            yield f"the file of input {name} is not on this machine: {each.file}"


def _toml(table: dict[str, Any], header: str = "", brackets: int = 1) -> Iterator[str]:
    """Enough of TOML for a show, so that what is printed can be read back."""

    def is_tables(value: Any) -> bool:
        return isinstance(value, list | tuple) and bool(value) and isinstance(value[0], dict)

    plain = {k: v for k, v in table.items() if not isinstance(v, dict) and not is_tables(v)}
    plain = {k: v for k, v in plain.items() if v is not None and (header or v)}
    if header and (plain or brackets == 2 or (not table and "." in header)):
        yield f"\n{'[' * brackets}{header}{']' * brackets}"
    for key, value in plain.items():
        yield f"{_key(key)} = {json.dumps(value, ensure_ascii=False)}"
    for key, value in table.items():
        path = f"{header}.{_key(key)}".lstrip(".")
        if isinstance(value, dict):
            yield from _toml(value, path)
        elif is_tables(value):
            for each in value:
                yield from _toml(each, path, brackets=2)


def _key(key: str) -> str:
    bare = key.isascii() and key.replace("-", "").replace("_", "").isalnum()
    return key if bare else json.dumps(key, ensure_ascii=False)
