"""The interface of whichever sabba is imported, as plain data. The release runs this file too."""

import inspect
from dataclasses import fields, is_dataclass
from enum import Enum

import click


def described(thing):
    """A function's parameters; a class's too, with its fields, members and values."""
    if not inspect.isclass(thing):
        return {"parameters": parameters(thing)} if inspect.isfunction(thing) else {}
    if issubclass(thing, Enum):
        return {"values": {member.name: member.value for member in thing}}
    built = not (issubclass(thing, Exception) or getattr(thing, "_is_protocol", False))
    inherited = dir(Exception) if issubclass(thing, Exception) else ()
    members = {
        name: parameters(member) if inspect.isfunction(member) else None
        for name, member in inspect.getmembers(thing)
        if not name.startswith("_") and name not in inherited
    }
    members |= dict.fromkeys(field.name for field in (fields(thing) if is_dataclass(thing) else ()))
    return {"members": members} | ({"parameters": parameters(thing)} if built else {})


def parameters(function):
    """One text a parameter, such as "POSITIONAL_OR_KEYWORD order=2"."""
    return [
        f"{p.kind.name} {p.name}"
        + (
            ""
            if p.default is p.empty
            else "=" + ("..." if callable(p.default) else repr(p.default))
        )
        for p in inspect.signature(function).parameters.values()
    ]


def command_line(main):
    """For each command, its arguments in order, and for each flag whether it takes a value."""
    return {
        name: {
            "arguments": [p.name for p in command.params if isinstance(p, click.Argument)],
            "required": [p.name for p in command.params if p.required],
            "flags": {
                flag: not p.is_flag
                for p in command.params
                if isinstance(p, click.Option)
                for flag in (*p.opts, *p.secondary_opts)
            },
        }
        for name, command in {"sabba": main, **main.commands}.items()
    }
