"""Runs `cq` and the peers, each in a process of its own, and holds what they measured."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

HERE = Path(__file__).resolve().parent


@dataclass(frozen=True)
class Sizes:
    """The defaults are those that the targets are stated for."""

    context: int = 512
    long_context: int = 2048
    key_windows: int = 64
    groups: int = 8
    cached_tokens: int = 32768
    cold_windows: int = 6
    study_windows: int = 16
    task_items: int = 32
    scaling_context: int = 256
    repetitions: int = 3
    prompt_tokens: int = 1000
    new_tokens: int = 128
    recall_tokens: int = 400
    hub_model: str | None = "openai-community/gpt2"  # of the first start; None for the sample


SMOKE_SIZES = Sizes(32, 64, 10, 2, 1280, 2, 2, 2, 16, 1, 32, 4, 128, None)


@dataclass(frozen=True)
class Ratio:
    work: str
    ours: float
    peer: float
    unit: str
    peer_name: str
    relation: Literal["faster", "at most", "at least"]
    target: float

    @property
    def value(self) -> float:
        return self.peer / self.ours if self.relation == "faster" else self.ours / self.peer

    @property
    def met(self) -> bool:
        return self.value <= self.target if self.relation == "at most" else self.value >= self.target


@dataclass(frozen=True)
class Outcome:
    output: Any
    seconds: float
    peak_bytes: int

    def timings(self) -> dict[str, float]:
        """Of `cq bench`, by configuration."""
        return {result["config"]: result["seconds"] for result in self.output["results"]}


def run_process(*words: object) -> Outcome:
    """Runs a program that prints JSON. This process stays small, since a child's peak memory starts from it."""
    command = [str(word) for word in words]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        start = time.perf_counter()
        process = subprocess.Popen(command, stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode != 0:
            sys.exit(f"{' '.join(command)}\nfailed with status {process.returncode}:\n{errors.read()}")
        return Outcome(json.load(output), seconds, usage.ru_maxrss * 1024)


@contextmanager
def busy_process() -> Iterator[None]:
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            yield
        finally:
            other.kill()


@dataclass(frozen=True)
class Harness:
    program: Path
    python: Path
    folder: Path
    text: Path
    calibration: Path
    model: Path
    tasks: list[tuple[str, Path]]
    threads: int
    sizes: Sizes

    @contextmanager
    def scratch(self) -> Iterator[Path]:
        with tempfile.TemporaryDirectory(dir=self.folder) as name:
            yield Path(name)

    def cq(self, command: str, **flags: object) -> Outcome:
        """Starts from an empty cache unless `cache` is given. A flag that is True takes no value."""
        with self.scratch() as empty:
            shared = {"model": self.model, "text": self.text, "calibration": self.calibration, "cache": empty}
            words: list[object] = [self.program, command, "--json", "--device=cpu", f"--threads={self.threads}"]
            for name, value in (shared | flags).items():
                words.append(f"--{name.replace('_', '-')}" + ("" if value is True else f"={value}"))
            return run_process(*words)

    def app(self, *flags: object) -> Outcome:
        """A cold study in the real window: when it showed what, and the times left that it announced."""
        program = self.program.parent.parent / "tests/benchmark_gui"
        if not program.exists():
            sys.exit(f"There is no {program}; ./run test builds it.")
        return run_process(program, "first", "--device=cpu", f"--threads={self.threads}", *flags)

    def in_turns(self, ours: Callable[[], Outcome], peer: Callable[[], Outcome]) -> tuple[list[Outcome], list[Outcome]]:
        """Repeats both by turns, so that a machine whose speed drifts treats them alike."""
        turns = [(ours(), peer()) for _ in range(self.sizes.repetitions)]
        return [own for own, _ in turns], [other for _, other in turns]

    def peer(self, script: str, **request: object) -> Outcome:
        return run_process(self.python, HERE / script, json.dumps(request | {"threads": self.threads}, default=str))
