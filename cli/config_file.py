"""`--config FILE`: a command's flags from a TOML file. The command line overrides it."""

import argparse
import datetime
import difflib
import glob
import os
import tomllib
from collections.abc import Collection, Iterator
from typing import Any

from ldp_kmeans import storage
from ldp_kmeans.cli import startup
from ldp_kmeans.mechanisms.errors import InputError
from ldp_kmeans.mechanisms.limits import MAX_LINE_BYTES

VERSION = 1
# Relative to the file, as cron has no useful folder.
_PATHS = ("input", "state", "bounds", "init", "public", "status_file")
_RIVALS = {"bounds": "--radius", "radius": "--bounds"}


def expand(arguments: list[str], parser: argparse.ArgumentParser) -> list[str]:
    """Puts the file's settings, as flags of `parser`, in front of `arguments`."""
    path = value_of("--config", arguments)
    if path is None:
        return arguments
    actions = {action.dest: action for action in parser._actions}
    del actions["help"], actions["config"]
    if storage.is_remote(path) and (beams := _foreign_flags(arguments, parser)):
        startup.set_up_filesystems(beams)  # the file may lie behind --s3_endpoint_url
    settings = _read(path)
    beam = settings.pop("beam", {})
    if not isinstance(beam, dict):
        raise InputError(f"{path}: beam must be a table, [beam]")

    given = {argument.partition("=")[0] for argument in arguments}
    table, flags, seen = [], [], set()
    for key, value in settings.items():
        name = key.replace("-", "_")
        if name not in actions:
            raise InputError(f"{path}: unknown key {key!r}; {_hint(name, actions)}")
        if name in seen:
            raise InputError(f"{path}: {key} is set twice")
        seen.add(name)
        flag = _flag(path, key, value, actions[name])
        if name == "input":
            table = [] if _has_positional(arguments, parser) else [flag]
        elif flag and _RIVALS.get(name) not in given:
            flags.append(flag)
    beam = {key: value for key, value in beam.items() if f"--{key}" not in given}
    if misplaced := beam.keys() & {flag[2:] for flag in parser._option_string_actions}:
        raise InputError(f"{path}: {min(misplaced)} is not one of Beam's; move it above [beam]")
    return [*table, *flags, *arguments, *_beam_flags(path, beam)]


def value_of(flag: str, arguments: list[str]) -> str | None:
    """One flag's value, before the others can be parsed."""
    finder = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    finder.add_argument(flag, nargs="?", dest="value")
    value: str | None = finder.parse_known_args(arguments)[0].value
    return value


def _read(path: str) -> dict[str, Any]:
    if not storage.exists(path) or os.path.isdir(path):
        raise InputError(f"{path}: no such config file")
    with storage.open_file(path) as stream:
        content = stream.read(MAX_LINE_BYTES + 1)
    if len(content) > MAX_LINE_BYTES:
        raise InputError(f"{path}: too large for a config file")
    try:
        settings = tomllib.loads(content.decode("utf-8-sig"))
    except (UnicodeDecodeError, RecursionError):
        raise InputError(f"{path}: a config file must be TOML, in UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
    if settings.pop("version", VERSION) not in (VERSION, str(VERSION)):
        raise InputError(f"{path}: this ldp-kmeans reads config files of version {VERSION} only")
    return settings


def _hint(name: str, known: Collection[str]) -> str:
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.75)
    return f"did you mean {close[0]!r}?" if close else "Beam's options go under [beam]"


def _flag(path: str, key: str, value: Any, action: argparse.Action) -> str:
    if action.nargs == 0:
        if not isinstance(value, bool):
            raise InputError(f"{path}: {key} must be true or false")
        on, off, *_ = [*action.option_strings, ""]
        return on if value else off
    if action.dest == "columns" and isinstance(value, list):
        value = ",".join('"' + _text(path, key, name).replace('"', '""') + '"' for name in value)
    text = _text(path, key, value)
    if action.dest in _PATHS and not (storage.is_remote(text) or os.path.isabs(text)):
        folder = storage.absolute(path).rpartition("/")[0]
        is_pattern = action.dest == "input" and glob.escape(text) != text
        text = storage.join(glob.escape(folder) if is_pattern else folder, text)
    return f"{action.option_strings[0]}={text}" if action.option_strings else text


def _beam_flags(path: str, options: dict[str, Any]) -> Iterator[str]:
    """Their names are checked where all of Beam's flags are, in `pipelines.runner`."""
    for key, value in options.items():
        if value is False:
            raise InputError(f"{path}: Beam's switches cannot be set to false; leave {key} out")
        if value is True:
            yield f"--{key}"
        else:
            for item in value if isinstance(value, list) else [value]:
                yield f"--{key}={_text(path, key, item)}"


def _text(path: str, key: str, value: Any) -> str:
    if type(value) not in (str, int, float, datetime.date) or value == "" or "\0" in str(value):
        raise InputError(f"{path}: {key} must be a number, a date or some text")
    return str(value)


def _foreign_flags(arguments: list[str], parser: argparse.ArgumentParser) -> list[str]:
    """The flags that `parser` does not know, each with the word after it unless that is a flag."""
    foreign = []
    for word, following in zip(arguments, [*arguments[1:], "-"]):
        if word.startswith("--") and word.partition("=")[0] not in parser._option_string_actions:
            foreign += [word] if "=" in word or following.startswith("-") else [word, following]
    return foreign


def _has_positional(arguments: list[str], parser: argparse.ArgumentParser) -> bool:
    """argparse cannot tell: it would take the FlinkRunner of `--runner FlinkRunner` for one."""
    switches = {flag for flag, action in parser._option_string_actions.items() if action.nargs == 0}
    awaits_value = False
    for argument in arguments:
        if not argument.startswith("-") and not awaits_value:
            return True
        awaits_value = argument[:2] == "--" and "=" not in argument and argument not in switches
    return False
