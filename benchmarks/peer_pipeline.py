"""A cold evaluation of fp16, cq-4c8b and cq-8c8b in transformers, with brute-force AVX2 k-means and encoding.

Takes a JSON request and prints JSON. Importing, loading the model and tokenizing are not timed, and it computes no
KL and no errors; `cq` is timed with all of that.
"""

import ctypes
import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import torch
from transformers import AutoModelForCausalLM

CENTROIDS = 256
SlotHook = Callable[[int, torch.Tensor], torch.Tensor]


class BruteForce:
    def __init__(self, folder: Path, threads: int) -> None:
        library = folder / "brute_force.so"
        flags = ["-O3", "-std=c++20", "-mavx2", "-mfma", "-fopenmp", "-shared", "-fPIC"]
        subprocess.run(["c++", *flags, Path(__file__).with_name("brute_force.cpp"), "-o", library], check=True)
        self.library = ctypes.CDLL(str(library))
        self.threads = threads

    def call(self, name: str, channels: int, *arrays: torch.Tensor) -> None:
        tokens, columns = arrays[0].shape
        pointers = [ctypes.c_void_p(array.data_ptr()) for array in arrays]
        getattr(self.library, name)(*pointers, tokens, columns // channels, channels, self.threads)

    def learn(self, points: torch.Tensor, gradients: torch.Tensor, channels: int) -> torch.Tensor:
        weights = gradients.square().view(len(points), -1, channels).sum(2)
        centroids = torch.empty(weights.shape[1], CENTROIDS, channels)
        self.call("learn", channels, points, weights / weights.mean(0), centroids)
        return centroids.half().float()

    def round_trip(self, activations: torch.Tensor, centroids: torch.Tensor) -> torch.Tensor:
        tokens = activations[0].clone()
        self.call("quantize", centroids.shape[2], tokens, centroids)
        return tokens[None]


@contextmanager
def tapped(model: torch.nn.Module, hook: SlotHook) -> Iterator[None]:
    """Passes each layer's keys (before RoPE) and values through `hook`."""
    slots = [side for layer in model.model.layers for side in (layer.self_attn.k_proj, layer.self_attn.v_proj)]
    handles = [
        module.register_forward_hook(lambda _module, _inputs, output, slot=slot: hook(slot, output))
        for slot, module in enumerate(slots)
    ]
    yield
    for handle in handles:
        handle.remove()


def capture(model: torch.nn.Module, windows: torch.Tensor) -> list[tuple[torch.Tensor, torch.Tensor]]:
    """Each slot's activations and gradients, tokens x channels."""
    activations, gradients = [], []
    live: list[torch.Tensor] = []

    def keep(_slot: int, output: torch.Tensor) -> torch.Tensor:
        live.append(output.requires_grad_())
        return output

    with tapped(model, keep):
        for window in windows:
            live.clear()
            gradients.append(torch.autograd.grad(model(window[None], labels=window[None], use_cache=False).loss, live))
            activations.append([tensor.detach() for tensor in live])
    slots = zip(zip(*activations, strict=True), zip(*gradients, strict=True), strict=True)
    return [(torch.cat(points, 1)[0], torch.cat(slopes, 1)[0]) for points, slopes in slots]


def perplexity(model: torch.nn.Module, windows: torch.Tensor, hook: SlotHook) -> float:
    with torch.inference_mode(), tapped(model, hook):
        losses = [model(window[None], labels=window[None], use_cache=False).loss.item() for window in windows]
    return math.exp(sum(losses) / len(losses))


def read_windows(file: Path, context: int) -> torch.Tensor:
    tokens = torch.tensor(json.loads(file.read_text()))
    return tokens[: len(tokens) // context * context].view(-1, context)


def main() -> None:
    request = json.loads(sys.argv[1])
    torch.set_num_threads(request["threads"])
    folder, file, count = Path(request["folder"]), Path(request["model"]), request["windows"]
    brute_force = BruteForce(folder, request["threads"])
    model = AutoModelForCausalLM.from_pretrained(file.parent, gguf_file=file.name, dtype=torch.float32)
    model.eval().requires_grad_(False)
    text, calibration = (read_windows(folder / f"{name}.json", request["context"]) for name in ("text", "calibration"))
    seconds: dict[str, float] = {}

    @contextmanager
    def timed(stage: str) -> Iterator[None]:
        start = time.perf_counter()
        yield
        seconds[stage] = seconds.get(stage, 0) + time.perf_counter() - start

    def evaluate_coupled(channels: int) -> float:
        with timed("learning"):
            codebooks = [brute_force.learn(points, gradients, channels) for points, gradients in slots]
        with timed("evaluating"):
            return perplexity(model, text[:count], lambda slot, x: brute_force.round_trip(x, codebooks[slot]))

    with timed("capturing"):
        slots = capture(model, calibration[torch.arange(count) * len(calibration) // count])
    with timed("evaluating"):
        results = {"fp16": perplexity(model, text[:count], lambda _slot, x: x.half().float())}
    results |= {f"cq-{channels}c8b": evaluate_coupled(channels) for channels in (4, 8)}
    print(json.dumps({"perplexity": results, "seconds": seconds}))


if __name__ == "__main__":
    main()
