#!/bin/bash
# Fuzzes the parsers under AddressSanitizer and UndefinedBehaviorSanitizer.
# Usage: scripts/fuzz.sh [SECONDS [TARGET...]]    (default: 600 seconds for each target, one after the other)
# Needs clang, lld, libclang-rt-dev and libomp-dev, and the libraries that `./run build` fetches.
set -euo pipefail
cd "$(dirname "$0")/.."

seconds=${1:-600}
build="build-fuzz"
fuzzer=$build/tests/cq_fuzzer

if [[ ! -f $build/build.ninja ]]; then
  CC=clang CXX=clang++ CXXFLAGS=-fsanitize=fuzzer-no-link cmake -S . -B $build -G Ninja \
    -DCQ_FUZZ=ON -DCQ_SANITIZE=ON -DCQ_CUDA=OFF -DCQ_WARNINGS_AS_ERRORS=OFF
fi
cmake --build $build --target cq_fuzzer

targets=("${@:2}")
if ((${#targets[@]} == 0)); then
  mapfile -t targets < <($fuzzer)
fi

status=0
for target in "${targets[@]}"; do
  folder=$build/fuzz/$target
  mkdir -p "$folder/corpus"
  if [[ $target == study ]]; then
    find tests -name '*.cqstudy' -exec cp {} "$folder/corpus" \;
  fi
  if CQ_FUZZ_TARGET=$target CQ_FUZZ_SEEDS=$folder/corpus $fuzzer "$folder/corpus" -max_total_time="$seconds" \
    -timeout=60 -malloc_limit_mb=512 -artifact_prefix="$folder/" >"$folder/log" 2>&1; then
    echo "$target: clean; $(tail -n 1 "$folder/log")"
  else
    echo "$target: FAILED; see $folder/log, and keep the input in tests/fuzz/findings/$target/"
    status=1
  fi
done
exit $status
