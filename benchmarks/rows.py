"""Each row measures `cq` beside its peer."""

import hashlib
import json
import math
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from harness import Harness, Ratio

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
    yield Ratio(work, ours.seconds, sum(peer["seconds"].values()), "s", "transformers, brute force", "faster", 1.4)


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


def fused_attention(bench: Harness, tokens: int) -> dict[str, float]:
    repetitions = 3 * bench.sizes.repetitions
    return bench.cq(
        "bench", part="attention", config="cq-8c8b,cq-4c8b", tokens=tokens, repetitions=repetitions
    ).timings()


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
    yield Ratio("The same study again", again.seconds, first.seconds, "s", "its cold run", "faster", 50)


def scaling(bench: Harness) -> Iterator[Ratio]:
    def growth(work: str, small: float, large: float) -> Ratio:
        return Ratio(work, large, small, "s", "a tenth of it", "at most", 12)

    context = bench.sizes.scaling_context
    with bench.scratch() as folder:
        flags = {"config": "cq-4c8b", "context": context, "output": folder / "codebooks.safetensors"}
        few, many = (bench.cq("calibrate", calibration_windows=windows, **flags) for windows in (2, 20))
    yield growth(f"Calibrating on {20 * context:,} tokens", few.seconds, many.seconds)

    with bench.scratch() as cache:
        # Calibrated beforehand, so that evaluation alone is measured.
        flags = {"config": "cq-4c8b", "context": context, "calibration_windows": 1, "cache": cache}
        bench.cq("calibrate", output=cache / "codebooks.safetensors", **flags)
        learned = {"config": cache / "codebooks.safetensors", "context": context}
        few, many = (bench.cq("eval", windows=windows, **learned) for windows in (2, 20))
    yield growth("Evaluating 20 windows", few.output["seconds"]["Evaluating"], many.output["seconds"]["Evaluating"])
    peaks = many.peak_bytes / 1e9, few.peak_bytes / 1e9
    yield Ratio("Evaluating 20 windows, peak memory", *peaks, "GB", "a tenth of it", "at most", 1.05)

    tokens = bench.sizes.cached_tokens
    short, long = (fused_attention(bench, count) for count in (tokens // 10, tokens // 10 * 10))
    for config in long:
        yield growth(f"Decode attention {config}, {tokens // 10 * 10:,} tokens", short[config], long[config])


ROWS: dict[str, Callable[[Harness], Iterator[Ratio]]] = {
    row.__name__: row for row in (kmeans, cold, forward, evaluation, attention, tasks, study, scaling)
}
