"""An external program as the function of any provider."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from fidelity.box import Array
from fidelity.iterative import Iterate
from fidelity.labels import in_order, order
from fidelity.models import Models
from fidelity.provider import OutputError, SimulationError
from sabba.checks import positive
from sabba.external import arguments, program
from sabba.external.arguments import FileName
from sabba.external.reading import OutputReader, failure_pattern, require_no_match
from sabba.external.template import BUILT_IN, Template, split_arguments, written

HOME, SEED, COUNT, LEVEL, STEP, SAMPLES = (
    BUILT_IN + name for name in ("home", "seed", "n", "level", "step", "samples")
)
# Seeds are positive and fit a signed 32-bit integer, which nearly every program takes.
_SEEDS = (1, 2**31)
_SAMPLES_FILE = "sabba-samples.csv"


class Command:
    """A program that stands for the function of a provider, or for an exact function.

    Each run has a new working folder, no shell and no terminal. ``{{name}}`` in an argument or a
    template becomes a variable's value, and ``{{name:.4e}}`` formats it. There are also:

    - ``{{home}}``, always.
    - Under `MonteCarlo`, ``{{seed}}``. With ``{{n}}``, one run gives that many replications.
    - Under `QuasiMonteCarlo`, each of `inputs`. Or ``{{samples}}``, a CSV file of ``{{n}}`` rows.
    - Under `Discretized`, ``{{level}}`` and each of `by_level`.
    - Under `Iterative`, ``{{step}}``: the number of earlier runs for this design.

    Args:
        command: The program and its arguments, as a list or one line.
        variables: The variables' names, in the problem's order. The problem's dict will do.
        outputs: The names to read, in the order that the provider expects. They are found as
            JSON keys, as ``name = value`` or ``name: value``, or as columns of a table.
        stdin: A template to fill in and feed to the program. Without it, the input is empty.
        templates: Files to fill in and put in the working folder, or ``{name there: file}``.
        files: Files and folders to copy there unchanged, in the same forms.
        output_file: The file to read, instead of standard output.
        patterns: ``{output: regular expression}``, with one group around the number.
        fail_if: A regular expression. A run has failed if it is found in standard output,
            standard error or the output file, whatever the exit code.
        timeout: Seconds for one run, after which it is killed with its children.
        env: Further environment variables, which may hold placeholders.
        home: Where relative paths start. By default, the current folder.
        folder: Where working folders are made. Those of failed runs are kept.
        inputs: Under `QuasiMonteCarlo`, a name for each uncertain input.
        by_level: Under `Discretized`, ``{name: (first, factor)}``, giving first * factor**level.
        restart: Under `Iterative`, the files that one run leaves for the next.
        residual: Under `Iterative`, the name under which the program reports its residual.

    Examples:
        >>> import tempfile
        >>> from sabba import Command
        >>> with tempfile.TemporaryDirectory() as home:
        ...     echo = Command("echo cost = {{v}}e3", variables=["v"], outputs=["cost"], home=home)
        ...     echo([2.0])
        array([2000.])
    """

    def __init__(
        self,
        command: str | Sequence[FileName | float],
        *,
        variables: Iterable[str],
        outputs: Iterable[str],
        stdin: FileName | None = None,
        templates: FileName | Sequence[FileName] | Mapping[str, FileName] = (),
        files: FileName | Sequence[FileName] | Mapping[str, FileName] = (),
        output_file: FileName | None = None,
        patterns: Mapping[str, str] | None = None,
        fail_if: str | None = None,
        timeout: float | None = None,
        env: Mapping[str, str] | None = None,
        home: FileName = ".",
        folder: FileName = "sabba-work",
        inputs: Iterable[str] = (),
        by_level: Mapping[str, tuple[float, float]] | None = None,
        restart: FileName | Sequence[FileName] = (),
        residual: str | None = None,
    ) -> None:
        self.variables = arguments.names("variables", variables)
        self.outputs = arguments.names("outputs", outputs)
        self.home = arguments.path("home", home, Path.cwd())
        self.folder = arguments.path("folder", folder, self.home)
        self.inputs = arguments.names("inputs", inputs, least=0)
        self.by_level = arguments.progressions(by_level)
        self._restart = [arguments.inner("restart", name) for name in arguments.listed(restart)]
        self._residual = arguments.names("residual", () if residual is None else residual, least=0)
        self._output = None if output_file is None else arguments.inner("output_file", output_file)
        self._reader = OutputReader(self.outputs + self._residual, patterns)
        self._fail_if = failure_pattern(fail_if)
        self.timeout = None if timeout is None else positive("timeout", timeout)
        self._files = arguments.placed("files", files, self.home)
        self._originals = sources = arguments.placed("templates", templates, self.home)
        fed = {} if stdin is None else arguments.placed("stdin", {program.STDIN: stdin}, self.home)
        sources = sources | fed
        self.sources = (*sources.values(), *self._files.values())

        own = arguments.names("the placeholders", [*self.variables, *self.inputs, *self.by_level])
        known = (*own, HOME, SEED, COUNT, LEVEL, STEP, SAMPLES)
        self._words = split_arguments(command)
        self._arguments = [Template(word, known, "command") for word in self._words]
        self._env = {
            name: Template(text, known, f"env {name}") for name, text in arguments.environment(env)
        }
        self._templates = {
            name: Template(arguments.template_text(source), known, str(source))
            for name, source in sources.items()
        }
        filled = (*self._arguments, *self._env.values(), *self._templates.values())
        self.formats = set().union(*(template.formats for template in filled))
        self._used = set().union(*(template.names for template in filled))
        for name in own:
            if name not in self._used and not (name in self.inputs and SAMPLES in self._used):
                raise ValueError(
                    f"the program is never told {name!r}; write {{{{{name}}}}}, with double "
                    "braces, in the command or a template"
                )

    @property
    def batched(self) -> bool:
        """Whether one run of the program gives many replications."""
        return COUNT in self._used or SAMPLES in self._used

    def __call__(self, x: Array | Mapping[str, Any], *fidelity: Any) -> Any:
        """Run the program. Each provider passes other things after `x`, and is known by them."""
        if len(x) != len(self.variables):
            raise OutputError(
                f"expected {len(self.variables)} variables, as the Command lists; got {len(x)}"
            )
        values = in_order(x, self.variables, "x") if isinstance(x, Mapping) else map(float, x)
        design = dict(zip(self.variables, values, strict=True))
        match fidelity:
            case ():
                return self._run(design, "an exact function")[0]
            case (np.random.Generator() as rng,):
                return self._replications(design, 1, rng)[0]
            case (Integral() as n, np.random.Generator() as rng):
                return self._replications(design, int(n), rng)
            case (np.ndarray() as u,):
                rows = self._samples(design, np.atleast_2d(u))
                return rows if u.ndim == 2 else rows[0]
            case (Integral() as level,):
                return self._solve(design, int(level))
            case (None | {"step": _, "files": _} as state,):
                return self._step(design, state or {"step": 0, "files": {}})
        raise TypeError(f"a Command takes x and what a provider adds to it; got {fidelity!r}")

    def _replications(self, design: dict[str, Any], n: int, rng: np.random.Generator) -> Array:
        runs = []
        for count in [n] if self.batched else [1] * n:
            # Leaving `rng` untouched lets MonteCarlo see that the program has a seed of its own.
            seed = int(rng.integers(*_SEEDS)) if SEED in self._used else 0
            runs.append(self._run(design | {SEED: seed, COUNT: count}, "MonteCarlo"))
        return np.vstack(runs)

    def _samples(self, design: dict[str, Any], u: Array) -> Array:
        if u.shape[1] != len(self.inputs):
            raise OutputError(
                f"expected the Command's inputs to name the {u.shape[1]} uncertain inputs; "
                f"got {list(self.inputs)}"
            )
        if SAMPLES not in self._used:
            rows = (design | dict(zip(self.inputs, row, strict=True)) for row in u.tolist())
            return np.vstack(
                [self._run(row, "QuasiMonteCarlo without {{samples}}") for row in rows]
            )
        table = "".join(",".join(map(written, row)) + "\n" for row in u.tolist())
        values = design | {SAMPLES: _SAMPLES_FILE, COUNT: len(u)}
        return self._run(
            values, "QuasiMonteCarlo with {{samples}}", {_SAMPLES_FILE: table.encode()}
        )

    def _solve(self, design: dict[str, Any], level: int) -> Array:
        if LEVEL not in self._used and not self.by_level:
            raise OutputError("the program is never told the mesh; use {{level}} or by_level")
        sizes = {name: first * factor**level for name, (first, factor) in self.by_level.items()}
        return self._run(design | sizes | {LEVEL: level}, "Discretized")[0]

    def _step(self, design: dict[str, Any], state: dict[str, Any]) -> Iterate:
        if STEP not in self._used and not self._restart:
            raise OutputError("every step would be the first; list the program's restart files")
        # The files travel in the state, so that any worker or a later run can take the next step.
        carried = {name: data.tobytes() for name, data in state["files"].items()}
        row = self._run(design | {STEP: state["step"]}, "Iterative", carried, self._restart)[0]
        files = {name: np.frombuffer(data, np.uint8) for name, data in carried.items()}
        values, residual = row[: len(self.outputs)], row[-1] if self._residual else None
        return Iterate(values, {"step": state["step"] + 1, "files": files}, residual)

    def _run(
        self,
        values: dict[str, Any],
        under: str,
        carried: dict[str, bytes] | None = None,
        keep: Sequence[str] = (),
    ) -> Array:
        """One run, as (replications, names). `carried` files go in, and gain those to `keep`."""
        values, carried = values | {HOME: str(self.home)}, {} if carried is None else carried
        for name in sorted(self._used - values.keys()):
            shown = name.removeprefix(BUILT_IN)
            raise OutputError(f"{{{{{shown}}}}} has no value under {under}; take it out")
        if self._residual and STEP not in values:
            raise OutputError(f"residual has no use under {under}; take it out")
        environment = os.environ | {name: text.fill(values) for name, text in self._env.items()}
        words = [argument.fill(values) for argument in self._arguments]
        with program.working_folder(self.folder, self._output) as folder:
            self._furnish(folder, values, carried)
            words = [
                self._program(words[0], folder, environment.get("PATH")),
                *(self._filled(word, folder) for word in words[1:]),
            ]
            try:
                program.run(words, folder, environment, self.timeout)
                if self._fail_if:
                    for log in (program.STDOUT, program.STDERR, self._output):
                        if log and (folder / log).is_file():
                            require_no_match(self._fail_if, program.produced(folder, log))
                carried |= {name: program.produced(folder, name) for name in keep}
                output = program.produced(folder, self._output or program.STDOUT)
                return self._reader.read(output, values.get(COUNT, 1))
            except SimulationError as error:
                for word in self._left_at_home(folder):
                    error.add_note(
                        f"{word} is in {self.home}, but the program runs in a folder of its own. "
                        f"List it in files, or write {{{{home}}}}/{word}"
                    )
                raise

    def _program(self, word: str, folder: Path, search: str | None) -> str:
        """Where the program is. If it is a template, by either name, that is the filled copy."""
        installed = not os.path.dirname(word) and shutil.which(word, path=search)
        original = arguments.path("command", installed or word, self.home)
        for name, source in self._originals.items():
            renamed = original != source and not installed and Path(word) == Path(name)
            if renamed or (original == source and self._templates[name].names):
                (folder / name).chmod(0o700)
                return str(folder / name)
        return program.locate(word, self.home, search)

    def _filled(self, word: str, folder: Path) -> str:
        """An argument such as ``{{home}}/deck.in`` means the filled copy of that template."""
        option, equals, file = word.partition("=") if word.startswith("-") else ("", "", word)
        for name, source in self._originals.items():
            if self._templates[name].names and Path(os.path.normpath(file)) == source:
                return f"{option}{equals}{folder / name}"
        return word

    def _furnish(self, folder: Path, values: dict[str, Any], carried: dict[str, bytes]) -> None:
        def place(name: str) -> Path:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            return folder / name

        for name, source in self._files.items():
            if source.is_dir():
                shutil.copytree(source, place(name), dirs_exist_ok=True)
            else:
                shutil.copy(source, place(name))
        # A result left among the copied files must not pass for this run's.
        if self._output:
            (folder / self._output).unlink(missing_ok=True)
        for name, template in self._templates.items():
            place(name).write_text(template.fill(values), "utf-8", "surrogateescape")
            if name in self._originals and os.access(self._originals[name], os.X_OK):
                place(name).chmod(0o700)
        for name, data in carried.items():
            place(name).write_bytes(data)

    def _left_at_home(self, folder: Path) -> list[str]:
        return [
            word
            for word in self._words[1:]
            if os.path.isfile(self.home / word) and not os.path.exists(folder / word)
        ]


def commands_of(provider: Any) -> list[Command]:
    """The commands that a provider calls directly, or that the models of a ladder do."""
    if isinstance(provider, Models):
        return [command for model in provider.models for command in commands_of(model)]
    return [
        part for part in getattr(provider, "__dict__", {}).values() if isinstance(part, Command)
    ]


def check_order(provider: Any, variables: tuple[str, ...], outputs: tuple[str, ...]) -> None:
    """Refuse a command that lists the problem's names in another order, which would swap them."""
    for command in commands_of(provider):
        order(command.variables, variables, "the Command's list of variables", ValueError)
        if command.variables != variables and set(command.variables) == set(variables):
            raise _out_of_order("variables", command.variables, variables)
        # Under `statistics` the columns are not the outputs, so only a plain swap is a sure fault.
        if command.outputs != outputs and set(command.outputs) == set(outputs):
            raise _out_of_order("outputs", command.outputs, outputs)


def _out_of_order(kind: str, listed: tuple[str, ...], wanted: tuple[str, ...]) -> ValueError:
    return ValueError(
        f"the Command has {kind} {list(listed)}; give them in the problem's order, {list(wanted)}"
    )
