"""How time and memory grow at ten times the tokens."""

from collections.abc import Iterator

from harness import Harness, Outcome, Ratio

CONFIGS = ("cq-4c8b", "pcq-1b")
SLACK = 1.2  # over the growth of the work


def growth(work: str, small: float, large: float, of_work: float = 10) -> Ratio:
    return Ratio(work, large, small, "s", "a tenth of the tokens", "at most", round(SLACK * of_work, 1))


def memory_growth(work: str, small: Outcome, large: Outcome, most: float) -> Ratio:
    peaks = large.peak_bytes / 1e9, small.peak_bytes / 1e9
    return Ratio(f"{work}, peak memory", *peaks, "GB", "a tenth of the tokens", "at most", most)


def fused_attention(bench: Harness, tokens: int) -> dict[str, float]:
    repetitions = 3 * bench.sizes.repetitions
    return bench.cq(
        "bench", part="attention", config="cq-8c8b,cq-4c8b", tokens=tokens, repetitions=repetitions
    ).timings()


def pass_operations(bench: Harness, tokens: int) -> float:
    result = bench.cq("bench", part="forward", context=tokens, repetitions=1).output["results"][0]
    return float(result["flops"])


def of_config(bench: Harness, config: str, lengths: tuple[int, int], recall_work: float) -> Iterator[Ratio]:
    context = bench.sizes.scaling_context
    with bench.scratch() as folder:
        # The file keeps calibration out of the later rows.
        file = folder / "codebooks.safetensors"
        flags = {"config": config, "context": context, "output": file}
        few, many = (bench.cq("calibrate", calibration_windows=windows, **flags) for windows in (2, 20))
        work = f"{config}: calibrating on {20 * context:,} tokens"
        yield growth(work, few.seconds, many.seconds)
        yield memory_growth(work, few, many, 2)

        few, many = (bench.cq("eval", windows=windows, config=file, context=context) for windows in (2, 20))
        work = f"{config}: evaluating 20 windows"
        yield growth(work, few.output["seconds"]["Evaluating"], many.output["seconds"]["Evaluating"])
        yield memory_growth(work, few, many, 1.05)

        few, many = (bench.cq("recall", lengths=length, depths=1, samples=2, config=file) for length in lengths)
        work = f"{config}: recall at {lengths[1]:,} tokens"
        yield growth(work, few.seconds, many.seconds, recall_work)
        yield memory_growth(work, few, many, 2)


def scaling(bench: Harness) -> Iterator[Ratio]:
    lengths = bench.sizes.recall_tokens, 10 * bench.sizes.recall_tokens
    # Attention makes a prompt's work grow faster than its tokens.
    recall_work = pass_operations(bench, lengths[1]) / pass_operations(bench, lengths[0])
    for config in CONFIGS:
        yield from of_config(bench, config, lengths, recall_work)

    tokens = bench.sizes.cached_tokens
    short, long = (fused_attention(bench, count) for count in (tokens // 10, tokens // 10 * 10))
    for config in long:
        yield growth(f"Decode attention {config}, {tokens // 10 * 10:,} tokens", short[config], long[config])
