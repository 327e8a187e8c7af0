"""The public names, arguments and flags, against the list of those that programs may rely on.

A line may be added to `public.txt`, but never changed or removed. `python -m tests.test_public`
prints today's list.
"""

import dataclasses
import inspect
from pathlib import Path

import typer

import lijax as lj
from lijax.cli.app import app

PINNED = Path(__file__).with_name("public.txt")


def arguments(name, function):
    parameters = inspect.signature(function).parameters.values()
    for place, parameter in enumerate(each for each in parameters if each.name != "self"):
        position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        yield f"{name}({position}: {parameter.name})"


def surface():
    for name in lj.__all__:
        yield name
        thing = getattr(lj, name)
        if dataclasses.is_dataclass(thing) and not inspect.isabstract(thing):
            yield from arguments(name, thing.__init__)
        elif callable(thing) and not inspect.isclass(thing):
            yield from arguments(name, thing)
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"lijax {name} {flag}" for each in command.params for flag in each.opts)


def test_nothing_public_is_lost_or_added_by_accident():
    pinned, found = set(PINNED.read_text().splitlines()), set(surface())
    assert not pinned - found, "programs rely on these"
    assert not found - pinned, f"add these to {PINNED.name}, if they are meant to be public"


if __name__ == "__main__":
    print(*surface(), sep="\n")
