"""Loads CQ codebooks from `cq calibrate` into a Hugging Face model, and measures perplexity as `cq eval` does.

pip install torch transformers accelerate gguf
python transformers_perplexity.py MODEL CODEBOOKS.safetensors TEXT [CONTEXT [WINDOWS]]
"""

import math
import sys
from functools import partial
from pathlib import Path

import torch
from safetensors.torch import load_file
from transformers import AutoModelForCausalLM, AutoTokenizer


def quantize(centroids: torch.Tensor, _module: object, _inputs: object, output: torch.Tensor) -> torch.Tensor:
    """`centroids` is groups x 2^bits x channels."""
    groups, _, channels = centroids.shape
    points = output.half().float().reshape(-1, groups, channels).transpose(0, 1)
    centre = centroids.mean(1, keepdim=True)  # keys have offsets that would cancel in the distances
    codes = torch.cdist(points - centre, centroids - centre).argmin(2)
    return centroids.gather(1, codes[..., None].expand(-1, -1, channels)).transpose(0, 1).reshape(output.shape)


def main(location: str, codebooks: str, text: str, context: str = "512", windows: str = "16") -> None:
    path = Path(location)
    folder, options = (path.parent, {"gguf_file": path.name}) if path.suffix == ".gguf" else (path, {})
    tokenizer = AutoTokenizer.from_pretrained(folder, **options)
    model = AutoModelForCausalLM.from_pretrained(folder, dtype=torch.float32, **options)
    if model.config.model_type not in ("llama", "mistral", "qwen2", "qwen3"):
        sys.exit(f"This example does not know how {model.config.model_type} lays out its keys.")

    # Keys are coded before RoPE, and after their norm where the model has one.
    arrays = load_file(codebooks)
    for number, layer in enumerate(model.model.layers):
        attention = layer.self_attn
        for kind, module in (("key", getattr(attention, "k_norm", attention.k_proj)), ("value", attention.v_proj)):
            hook = partial(quantize, arrays[f"layers.{number}.{kind}.centroids"].float())
            module.register_forward_hook(hook)

    ids = tokenizer(
        Path(text).read_text(encoding="utf-8"), add_special_tokens=False, split_special_tokens=True
    ).input_ids
    start = tokenizer("").input_ids[:1]  # BOS, if the model uses it
    stride = int(context) - len(start)
    losses = []
    for window in range(min(int(windows), len(ids) // stride)):
        tokens = torch.tensor([start + ids[window * stride : (window + 1) * stride]])
        with torch.no_grad():
            losses.append(model(tokens, labels=tokens).loss.item())
    print(f"perplexity {math.exp(sum(losses) / len(losses)):.4f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
