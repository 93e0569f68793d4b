"""Each row measures `cq` beside its peer."""

import hashlib
import json
import math
import os
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, Literal

from harness import HERE, Harness, Outcome, Ratio, busy_process, run_process
from scaling import fused_attention, scaling

KEY_LAYER = 15
GROUP_SIZES = (2, 4, 8)
THREE_CONFIGS = "fp16,cq-2c8b,cq-4c8b,cq-8c8b"


def real_keys(bench: Harness) -> tuple[Path, Path]:
    """One layer's keys and their gradients. They are inputs, so they are kept for the next run."""
    sizes = bench.sizes
    text = hashlib.sha256(bench.calibration.read_bytes()).hexdigest()[:12]
    keys, gradients = (
        bench.folder / f"{kind}-{text}-{sizes.key_windows}x{sizes.context}.npy" for kind in ("keys", "gradients")
    )
    if not (keys.exists() and gradients.exists()):
        print("Capturing real keys; this is done once.", file=sys.stderr)
        bench.cq(
            "analyze",
            layer=KEY_LAYER,
            context=sizes.context,
            calibration_windows=sizes.key_windows,
            export_activations=keys,
            export_gradients=gradients,
        )
    return keys, gradients


def kmeans(bench: Harness) -> Iterator[Ratio]:
    keys, gradients = real_keys(bench)
    groups = bench.sizes.groups
    for channels in GROUP_SIZES:
        with bench.scratch() as folder:
            files = {"points": folder / "x.npy", "gradients": folder / "g.npy", "output": folder / "c.npy"}
            shape = {"channels": channels, "groups": groups}
            bench.peer("peer_kmeans.py", action="pick", sources=[keys, gradients], **shape, **files)
            runs, races = bench.in_turns(
                partial(bench.cq, "cluster", config=f"cq-{channels}c8b", **files),
                partial(bench.peer, "peer_kmeans.py", action="race", **shape, **files),
            )
        ours = min(run.output["seconds"] for run in runs)
        seconds, name = min((seconds, name) for race in races for name, seconds in race.output["seconds"].items())
        work = f"k-means {channels}c8b"
        yield Ratio(f"{work}, a group", 1e3 * ours / groups, 1e3 * seconds / groups, "ms", name, "faster", 5)
        errors = races[0].output["errors"]
        yield Ratio(
            f"{work}, weighted error", errors["cq"], errors["scikit-learn"], "", "scikit-learn", "at most", 1.02
        )


def cold(bench: Harness) -> Iterator[Ratio]:
    size = {"context": bench.sizes.context, "windows": bench.sizes.cold_windows}
    with bench.scratch() as folder:
        for name, text in (("text", bench.text), ("calibration", bench.calibration)):
            (folder / f"{name}.json").write_text(json.dumps(bench.cq("tokenize", text=text).output["tokens"]))
        runs, peer_runs = bench.in_turns(
            partial(bench.cq, "eval", config="fp16,cq-4c8b,cq-8c8b", calibration_windows=size["windows"], **size),
            partial(bench.peer, "peer_pipeline.py", model=bench.model, folder=folder, **size),
        )
    ours = min(runs, key=lambda run: run.seconds)
    peer = min((run.output for run in peer_runs), key=lambda output: sum(output["seconds"].values()))
    # The peer must have done the same work.
    if not math.isclose(ours.output["results"][0]["perplexity"], peer["perplexity"]["fp16"], rel_tol=1e-3):
        sys.exit(f"The peer's fp16 perplexity, {peer['perplexity']['fp16']}, is not that of cq.")
    print(f"cq: {ours.output['seconds']}\npeer: {peer}", file=sys.stderr)
    work = f"Cold evaluation, {size['windows']} + {size['windows']} windows"
    yield Ratio(work, ours.seconds, sum(peer["seconds"].values()), "s", "transformers, brute force", "faster", 1.6)


def forward(bench: Harness) -> Iterator[Ratio]:
    for context in (bench.sizes.context, bench.sizes.long_context):
        ours, sgemm = 0.0, {"sustained": 0.0, "peak": 0.0}
        for _ in range(bench.sizes.repetitions):  # in turns, as Harness.in_turns
            result = bench.cq("bench", part="forward", context=context, repetitions=3).output["results"][0]
            ours = max(ours, result["flops"] / result["seconds"])
            rates = bench.peer("peer_torch.py", action="sgemm", seconds=result["seconds"]).output
            sgemm = {kind: max(rate, rates[kind]) for kind, rate in sgemm.items()}
        for kind, rate in sgemm.items():
            work = f"Forward pass, {context:,} tokens"
            yield Ratio(work, ours / 1e9, rate / 1e9, "GFLOP/s", f"sgemm, {kind}", "at least", 0.8)


def evaluation(bench: Harness) -> Iterator[Ratio]:
    sizes = {"context": bench.sizes.context, "repetitions": 4 * bench.sizes.repetitions}
    seconds = bench.cq("bench", part="evaluation", config=THREE_CONFIGS, calibration_windows=1, **sizes).timings()
    fp16 = seconds.pop("fp16")
    for config, own in seconds.items():
        yield Ratio(f"Evaluating {config}, a window", own, fp16, "s", "our fp16", "at most", 1.1)


def attention(bench: Harness) -> Iterator[Ratio]:
    tokens = bench.sizes.cached_tokens
    model = bench.cq("info").output
    shape = {name: model[name] for name in ("layers", "query_heads", "kv_heads", "head_dim")}
    ours = fused_attention(bench, tokens)
    dense = bench.peer("peer_torch.py", action="attention", tokens=tokens, repetitions=bench.sizes.repetitions, **shape)
    name, seconds = min(dense.output.items(), key=lambda item: item[1])
    for config, own in ours.items():
        work = f"Decode attention {config}, {tokens:,} tokens"
        yield Ratio(work, 1e3 * own, 1e3 * seconds, "ms", f"LibTorch, {name}", "faster", 1.4)


def tasks(bench: Harness) -> Iterator[Ratio]:
    if not bench.tasks:
        print("SKIPPED: the tasks row needs --task NAME=FILE.", file=sys.stderr)
    for task, data in bench.tasks:
        flags = {"task": task, "data": data, "limit": bench.sizes.task_items, "config": "fp16"}
        score = partial(bench.cq, "tasks", **flags)
        runs = bench.in_turns(score, partial(score, unbatched=True))
        batched, unbatched = (min(run.output["seconds"] for run in side) for side in runs)
        yield Ratio(f"Zero-shot {task}, {flags['limit']} items", batched, unbatched, "s", "our unbatched", "faster", 2)


def study(bench: Harness) -> Iterator[Ratio]:
    windows = bench.sizes.study_windows
    size = {"context": bench.sizes.context, "windows": windows, "calibration_windows": windows}
    with bench.scratch() as cache:
        first = bench.cq("eval", config=THREE_CONFIGS, cache=cache, **size)
        again = bench.cq("eval", config=THREE_CONFIGS, cache=cache, **size)
    fp16 = bench.cq("eval", config="fp16", **size)
    print(f"cq: {first.output['seconds']}", file=sys.stderr)
    work = "fp16 and three CQ configurations"
    yield Ratio(f"{work}, cold", first.seconds, fp16.seconds, "s", "our fp16 alone", "at most", 12)
    yield Ratio(f"{work}, peak memory", first.peak_bytes / 1e9, 4, "GB", "the limit", "at most", 1)
    yield Ratio("The same study again", again.seconds, first.seconds, "s", "its cold run", "faster", 100)


def busy(bench: Harness) -> Iterator[Ratio]:
    windows = bench.sizes.cold_windows
    size = {"context": bench.sizes.context, "windows": windows, "calibration_windows": windows}
    run = partial(bench.cq, "eval", config="fp16,cq-4c8b,cq-8c8b", **size)

    def beside_a_busy_process() -> Outcome:
        with busy_process():
            return run()

    slowed, quiet = (min(each.seconds for each in side) for side in bench.in_turns(beside_a_busy_process, run))
    yield Ratio("A cold study beside one busy process", slowed, quiet, "s", "a quiet machine", "at most", 1.6)


def worst_forecast(work: str, times: dict[str, Any]) -> Ratio:
    """After the first tenth of the study, the announced length that was furthest from the real one."""
    real = times["all"]
    lengths = [each["at"] + each["left"] for each in times["forecasts"] if each["at"] >= real / 10] or [math.inf]
    worst = max(lengths, key=lambda length: abs(math.log(length / real)))
    relation: Literal["at most", "at least"] = "at most" if worst >= real else "at least"
    return Ratio(work, worst, real, "s", "its real length", relation, 1.5 if worst >= real else round(1 / 1.5, 2))


def first_start(bench: Harness) -> Iterator[Ratio]:
    sizes = bench.sizes
    small = [f"--model={bench.model}", f"--context={sizes.context}", "--config=fp16,cq-4c8b,cq-8c8b"]
    small += [f"--windows={sizes.cold_windows}", f"--calibration-windows={sizes.cold_windows}"]
    if sizes.hub_model:
        os.environ.setdefault("HF_HUB_CACHE", str(bench.folder.resolve() / "hub"))
        run_process(bench.program, "pull", sizes.hub_model, "--json")
    model = sizes.hub_model or bench.model
    one_pass = bench.cq("bench", model=model, part="forward", context=sizes.context).output["results"][0]["seconds"]
    times = (bench.app() if sizes.hub_model else bench.app(*small)).output
    yield Ratio("First start: a heatmap", times["heatmap"], one_pass, "s", "a window's forward pass", "at most", 5)
    for end, name in (("all", "the whole study"), ("perplexities", "the last perplexity")):
        yield Ratio(
            "First start: a row for each configuration", times["first_rows"], times[end], "s", name, "at most", 0.5
        )
    yield worst_forecast("First start: the worst announced length", times)
    with busy_process():
        yield worst_forecast("The same for a small study beside a busy process", bench.app(*small).output)


def prompt_of(bench: Harness, file: Path, tokens: int) -> list[int]:
    """Writes a start of the text with about so many tokens, and gives those."""
    text, letters = bench.text.read_text(), 4 * tokens
    for _ in range(3):
        file.write_text(text[:letters])
        found: list[int] = bench.cq("tokenize", text=file).output["tokens"]
        letters = letters * tokens // len(found)
    return found


def generation(bench: Harness) -> Iterator[Ratio]:
    sizes = bench.sizes
    with bench.scratch() as cache:
        learned = {"cache": cache, "context": sizes.context, "calibration_windows": 2}
        bench.cq("calibrate", config=THREE_CONFIGS + ",pcq-1b", **learned)
        file = cache / "prompt.txt"
        write = partial(bench.cq, "generate", prompt_file=file, max_tokens=sizes.new_tokens, ignore_end=True, **learned)
        peer = partial(bench.peer, "peer_generation.py", model=bench.model, tokens=sizes.new_tokens)

        for length in (16, sizes.prompt_tokens):
            prompt = prompt_of(bench, file, length)
            runs, peers = bench.in_turns(
                partial(write, config="fp16"), partial(peer, action="llama.cpp", prompt=prompt)
            )
            ours = max(run.output["results"][0]["tokens_per_second"] for run in runs)
            theirs = max(run.output["tokens_per_second"] for run in peers)
            yield Ratio(
                f"Decoding after {len(prompt):,} tokens", ours, theirs, "tokens/s", "llama.cpp", "at least", 0.7
            )

        batch = partial(peer, action="transformers", prompt=prompt, batch=4)
        runs, peers = bench.in_turns(partial(write, config=THREE_CONFIGS), batch)
        seconds = min(run.seconds for run in runs), min(run.output["seconds"] for run in peers)
        yield Ratio("Four configurations continue that prompt", *seconds, "s", "transformers", "faster", 1.5)

        plain, predictive = (each["tokens_per_second"] for each in write(config="cq-8c8b,pcq-1b").output["results"])
        yield Ratio("pcq-1b continues it", predictive, plain, "tokens/s", "our cq-8c8b", "at least", 0.5)


def python_file(bench: Harness) -> Iterator[Ratio]:
    run = partial(bench.cq, "eval", context=bench.sizes.context, windows=bench.sizes.cold_windows)
    restated = partial(run, config=HERE.parent / "examples/int4.py", python=bench.python)
    files, built_in = bench.in_turns(restated, partial(run, config="int4"))
    perplexities = [side[0].output["results"][0]["perplexity"] for side in (files, built_in)]
    if not math.isclose(*perplexities, rel_tol=1e-6):
        sys.exit(f"int4.py and int4 differ in their perplexities: {perplexities}.")
    seconds = (min(each.seconds for each in side) for side in (files, built_in))
    yield Ratio("Evaluating int4 from a Python file", next(seconds), next(seconds), "s", "our int4", "at most", 1.5)


ROWS: dict[str, Callable[[Harness], Iterator[Ratio]]] = {
    row.__name__: row
    for rows in (
        (kmeans, cold, forward, evaluation, attention, tasks, study),
        (busy, first_start, generation, python_file, scaling),
    )
    for row in rows
}
