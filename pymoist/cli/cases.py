"""List the built-in cases with their defaults and their own settings."""

import argparse
import inspect
import textwrap

from pymoist.inputs.parameters import REQUIRED, parameters, storable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The command takes no arguments."""


def main(args: argparse.Namespace) -> int:
    from pymoist.cases import CASES
    from pymoist.inputs.resolve import COMMON, SCHEME

    margin = max(map(len, CASES)) + 2
    for name, case in CASES.items():
        print(f"{name:{margin}}{(inspect.getdoc(case) or '').partition(chr(10))[0]}")
        own = {key: parameter.default for key, parameter in parameters(case).items() if key not in COMMON}
        if own:
            settings = "  ".join(_assignment(key, value) for key, value in own.items())
            print(textwrap.indent(textwrap.fill(f"settings: {settings}", 95, subsequent_indent=" " * 10), " " * margin))
    common = ", ".join(name for name in SCHEME if name != "solver")
    print(f"\nEvery case also has {common}.")
    print("Start one with: pymoist run NAME [--set SETTING=VALUE]...")
    return 0


def _assignment(name: str, default: object) -> str:
    if default is REQUIRED or storable(default) is None:
        return f"{name}=..."
    return f"{name}={default:g}" if isinstance(default, float) else f"{name}={default}"
