"""Measures `cq` side by side with its peers and prints the ratios as a Markdown table. See docs/performance.md.

Exits with 1 if a target is missed.
"""

import argparse
import os
import re
import subprocess
import sys
import time
import venv
from pathlib import Path

from harness import HERE, SMOKE_SIZES, Harness, Ratio, Sizes
from rows import ROWS

BUILD = HERE.parent / "build"


def task_file(text: str) -> tuple[str, Path]:
    name, separator, path = text.partition("=")
    if not separator or not Path(path).is_file():
        raise argparse.ArgumentTypeError(f"{text} is not NAME=FILE with a file that exists")
    return name, Path(path)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=ROWS, help="run this row alone; may be repeated")
    parser.add_argument("--task", action="append", type=task_file, default=[], metavar="NAME=FILE", help="for `tasks`")
    parser.add_argument("--cq", type=Path, default=BUILD / "bin/cq", help="the program [build/bin/cq]")
    parser.add_argument("--venv", type=Path, help="has the peers already [they are installed into the folder]")
    parser.add_argument("--folder", type=Path, default=BUILD / "benchmarks", help="for work files [build/benchmarks]")
    parser.add_argument("--text", type=Path, help="[the sample]")
    parser.add_argument("--calibration", type=Path, help="[the sample]")
    parser.add_argument("--threads", type=int, default=len(os.sched_getaffinity(0)), help="[all cores]")
    parser.add_argument("--smoke", action="store_true", help="tiny sizes: shows that it runs, and judges nothing")
    arguments = parser.parse_args()
    if not arguments.cq.is_file():
        parser.error(f"there is no {arguments.cq}; run ./run build first")
    if arguments.venv and not (arguments.venv / "bin/python").exists():
        parser.error(f"{arguments.venv} is not a virtual environment; leave out --venv to have one made")
    return arguments


def install_peers(folder: Path) -> Path:
    requirements = HERE / "requirements.txt"
    installed = folder / "installed.txt"
    if not installed.exists() or installed.read_text() != requirements.read_text():
        print(f"Installing the peers of {requirements} into {folder} (several GB).", file=sys.stderr)
        venv.create(folder, with_pip=True)
        subprocess.run([folder / "bin/pip", "install", "--quiet", "--requirement", requirements], check=True)
        installed.write_text(requirements.read_text())
    return folder


def make_harness(arguments: argparse.Namespace) -> Harness:
    sample = arguments.cq.resolve().parent.parent / "share/cq-studio/sample"
    arguments.folder.mkdir(parents=True, exist_ok=True)
    return Harness(
        program=arguments.cq.resolve(),
        python=(arguments.venv or install_peers(arguments.folder / "venv")) / "bin/python",
        folder=arguments.folder,
        text=arguments.text or sample / "state-of-the-union-1957-1963.txt",
        calibration=arguments.calibration or sample / "state-of-the-union-1947-1955.txt",
        model=sample / "SmolLM2-135M-Instruct.Q4_1.gguf",
        tasks=arguments.task,
        threads=arguments.threads,
        sizes=SMOKE_SIZES if arguments.smoke else Sizes(),
    )


def table_line(ratio: Ratio, judged: bool) -> str:
    ours, peer = (f"{amount:.4g} {ratio.unit}".strip() for amount in (ratio.ours, ratio.peer))
    if ratio.relation == "faster":
        value, target = f"{ratio.value:.2f} times faster", f"at least {ratio.target:g}"
    else:
        value, target = f"{ratio.value:.3f}", f"{ratio.relation} {ratio.target:g}"
    verdict = ("met" if ratio.met else "**missed**") if judged else "not judged"
    return f"| {ratio.work} | {ours} | {peer} ({ratio.peer_name}) | {value} | {target}: {verdict} |"


def main() -> int:
    arguments = parse_arguments()
    bench = make_harness(arguments)
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(f"{processor[1] if processor else os.uname().machine}, {bench.threads} threads")
    print(f"Load average at the start: {os.getloadavg()[0]:.1f}\n")
    print("| Work | CQ Studio | Compared with | Ratio | Target |\n|---|---|---|---|---|", flush=True)
    start = time.perf_counter()
    missed = 0
    for name in arguments.only or ROWS:
        for ratio in ROWS[name](bench):
            print(table_line(ratio, judged=not arguments.smoke), flush=True)
            missed += not (arguments.smoke or ratio.met)
    print(f"\nTook {(time.perf_counter() - start) / 60:.1f} minutes.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
