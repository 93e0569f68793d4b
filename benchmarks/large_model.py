#!/usr/bin/env python3
"""Calibrates and evaluates a random-weight model of real shapes, and prints the estimate beside the measurement.

    benchmarks/large_model.py CONFIG.json TOKENIZER.json FOLDER

With Mistral-7B's config.json, FOLDER needs 15 GB. The weights are noise, so the perplexity means nothing.
"""

import json
import math
import random
import shutil
import struct
import subprocess
import sys
import time
from pathlib import Path

CQ = Path(__file__).resolve().parent.parent / "build/bin/cq"
GIB = 2**30


def shapes(config: dict[str, int]) -> dict[str, list[int]]:
    hidden, wide = config["hidden_size"], config["intermediate_size"]
    channels = hidden // config["num_attention_heads"] * config["num_key_value_heads"]
    layer = {
        "input_layernorm": [hidden],
        "post_attention_layernorm": [hidden],
        "self_attn.q_proj": [hidden, hidden],
        "self_attn.k_proj": [channels, hidden],
        "self_attn.v_proj": [channels, hidden],
        "self_attn.o_proj": [hidden, hidden],
        "mlp.gate_proj": [wide, hidden],
        "mlp.up_proj": [wide, hidden],
        "mlp.down_proj": [hidden, wide],
    }
    tensors = {name: [config["vocab_size"], hidden] for name in ("model.embed_tokens", "lm_head")}
    tensors["model.norm"] = [hidden]
    for number in range(config["num_hidden_layers"]):
        tensors |= {f"model.layers.{number}.{name}": shape for name, shape in layer.items()}
    return {f"{name}.weight": shape for name, shape in tensors.items()}


def write_weights(path: Path, tensors: dict[str, list[int]]) -> None:
    """In bfloat16. Matrices are cut at random offsets from one pool of normal numbers; norms are ones."""
    generator = random.Random(0)
    pool = b"".join(struct.pack("<f", generator.gauss(0, 0.01))[2:] for _ in range(2**21))
    piece = len(pool) // 2
    header, end = {}, 0
    for name, shape in tensors.items():
        start, end = end, end + 2 * math.prod(shape)
        header[name] = {"dtype": "BF16", "shape": shape, "data_offsets": [start, end]}
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    with path.open("wb") as file:
        file.write(struct.pack("<Q", len(text)) + text)
        for shape in tensors.values():
            if len(shape) == 1:
                file.write(b"\x80\x3f" * shape[0])
                continue
            for left in range(2 * math.prod(shape), 0, -piece):
                offset = 2 * generator.randrange(piece // 2)
                file.write(pool[offset : offset + min(left, piece)])


def anonymous_bytes(pid: int) -> int:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return sum(1024 * int(line.split()[1]) for line in lines if line.startswith("RssAnon:"))


def main(config: Path, tokenizer: Path, folder: Path) -> None:
    folder.mkdir(parents=True)
    shutil.copyfile(config, folder / "config.json")
    shutil.copyfile(tokenizer, folder / "tokenizer.json")
    write_weights(folder / "model.safetensors", shapes(json.loads(config.read_text())))

    command = [str(CQ), "eval", "--model", str(folder), "--cache", str(folder / "cache"), "--json", "--device", "cpu"]
    command += ["--context", "256", "--windows", "1", "--calibration-windows", "1", "--config", "fp16,cq-8c8b"]
    estimate = json.loads(subprocess.check_output([*command, "--estimate"]))["estimate"]["total"]
    start, peak = time.monotonic(), 0
    with subprocess.Popen(command) as process:
        while process.poll() is None:
            peak = max(peak, anonymous_bytes(process.pid))
            time.sleep(0.02)
    if process.returncode != 0:
        sys.exit("cq eval failed.")
    seconds = time.monotonic() - start
    disk = sum(file.stat().st_size for file in (folder / "cache/steps").iterdir())
    print(f"Mapped file: {(folder / 'model.safetensors').stat().st_size / GIB:.2f} GiB")
    print(f"Memory beyond it: estimated {estimate['memory_bytes'] / GIB:.2f} GiB, measured {peak / GIB:.2f} GiB")
    print(f"Disk: estimated {estimate['disk_bytes'] / GIB:.3f} GiB, measured {disk / GIB:.3f} GiB")
    print(f"Time: estimated {estimate['seconds']:.0f} s, measured {seconds:.0f} s")


if __name__ == "__main__":
    if len(sys.argv) != 4:
        sys.exit(__doc__)
    main(*map(Path, sys.argv[1:]))
