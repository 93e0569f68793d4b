"""The rate of sgemm, and LibTorch's fused attention on a dense cache. Takes a JSON request and prints JSON."""

import json
import os
import sys
import time
import timeit
from functools import partial
from pathlib import Path
from typing import Any

# NumPy's OpenBLAS reads this as it loads, and takes processors that are newer than itself for far older ones.
if "avx512vl" in Path("/proc/cpuinfo").read_text():
    os.environ.setdefault("OPENBLAS_CORETYPE", "SKYLAKEX")

import numpy as np
import torch
from threadpoolctl import threadpool_limits
from torch.nn.attention import SDPBackend, sdpa_kernel
from torch.nn.functional import scaled_dot_product_attention


def sgemm_rates(seconds: float) -> dict[str, float]:
    """Operations a second at the best of three large square sizes: kept up for `seconds`, and in the fastest product.

    On a shared machine a product of some milliseconds finds quiet moments that a whole pass cannot. The faster of
    LibTorch's MKL and NumPy's OpenBLAS counts, since MKL uses no AVX-512 on AMD's processors.
    """
    rates = {"sustained": 0.0, "peak": 0.0}
    for size in (1024, 2048, 3072):
        left, right, out = (torch.randn(size, size) for _ in range(3))
        in_numpy = partial(np.matmul, left.numpy(), right.numpy(), out=out.numpy())
        for multiply in (partial(torch.mm, left, right, out=out), in_numpy):
            time.sleep(0.3)  # until the other library's threads have stopped spinning
            times: list[float] = []
            while sum(times) < seconds:
                times.append(timeit.timeit(multiply, number=1))
            rates["sustained"] = max(rates["sustained"], 2 * size**3 * len(times) / sum(times))
            rates["peak"] = max(rates["peak"], 2 * size**3 / min(times))
    return rates


def decode_step(queries: torch.Tensor, cache: list[torch.Tensor]) -> None:
    for keys, values in cache:
        scaled_dot_product_attention(queries, keys, values, enable_gqa=queries.shape[1] != keys.shape[1])


def attention_seconds(request: dict[str, Any]) -> dict[str, float]:
    """One decode step in all layers, for each type and each way to share a KV head. Its keys need no RoPE."""
    heads, width, tokens = request["kv_heads"], request["head_dim"], request["tokens"]
    layer = torch.randn(2, 1, heads, tokens, width)
    seconds = {}
    for name in ("float32", "bfloat16", "float16"):
        dtype = getattr(torch, name)
        cache = [layer.to(dtype, copy=True) for _ in range(request["layers"])]
        queries = torch.randn(1, request["query_heads"], 1, width, dtype=dtype)
        for way, shaped in (("grouped heads", queries), ("heads as rows", queries.view(1, heads, -1, width))):
            with sdpa_kernel(SDPBackend.FLASH_ATTENTION):
                step = partial(decode_step, shaped, cache)
                seconds[f"{name}, {way}"] = min(timeit.repeat(step, number=1, repeat=request["repetitions"] + 1))
    return seconds


def main() -> None:
    request = json.loads(sys.argv[1])
    torch.set_num_threads(request["threads"])
    threadpool_limits(request["threads"], user_api="blas")
    print(json.dumps(sgemm_rates(request["seconds"]) if request["action"] == "sgemm" else attention_seconds(request)))


if __name__ == "__main__":
    main()
