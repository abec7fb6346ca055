#!/usr/bin/env bash
# Trains the whole zoo at paper size as a SLURM job array, benchmarks it on URMP and VocalSet, and builds the leaderboard.
#
#   cluster/zoo.sh URMP_ROOT VOCALSET_ROOT OUT [sbatch's flags, such as --gpus-per-node 1 --time 24:00:00]
#
# Run again with the same OUT, it resumes where it stopped. FIT_FLAGS and BENCHMARK_FLAGS add to those commands, as in
# BENCHMARK_FLAGS='--accelerator gpu'. TIMBREZOO names the program if it is not on the PATH.
set -euo pipefail
timbrezoo=${TIMBREZOO:-timbrezoo}
urmp_instruments='[violin, viola, cello, double bass, flute, oboe, clarinet, saxophone, bassoon, trumpet, horn, trombone, tuba]'

# A line for each model: its method, its corpus, and its instrument if it has one.
models() {
    "$timbrezoo" list --json | python3 -c '
import json, sys
for method in json.load(sys.stdin):
    if not (method["batch_shape"] and "paper" in method["configs"]):
        continue
    if method["kind"] == "per-target":
        for target in ("violin", "cello", "trumpet", "saxophone", "voice"):
            singers = "both" if method["batch_shape"] == "domains" else "vocalset"
            print(method["name"], singers if target == "voice" else "urmp", target)
    else:
        print(method["name"], "mixtures" if method["batch_shape"] == "aligned" else "urmp")'
}

submit() {
    [ $# -ge 3 ] || { echo "usage: $0 URMP_ROOT VOCALSET_ROOT OUT [sbatch's flags]" >&2; exit 2; }
    "$timbrezoo" data check urmp "$1" | tail -n 8
    "$timbrezoo" data check vocalset "$2" | tail -n 8
    mkdir -p "$3/logs"
    ZOO_URMP=$(realpath "$1") ZOO_VOCALSET=$(realpath "$2") ZOO_OUT=$(realpath "$3")
    ZOO_JOB=$(realpath "$(dirname "$0")/job.sbatch")
    export ZOO_URMP ZOO_VOCALSET ZOO_OUT ZOO_JOB
    models >"$ZOO_OUT/models.txt"
    local flags=(--parsable --ntasks-per-node 1 --signal USR1@300 --requeue --open-mode append "${@:4}") array last
    array=$(sbatch "${flags[@]}" --job-name zoo-fit --array "1-$(wc -l <"$ZOO_OUT/models.txt")" \
        --output "$ZOO_OUT/logs/fit-%a.log" "$0" --train)
    last=$(sbatch "${flags[@]}" --job-name zoo-benchmark --dependency "afterok:${array%%;*}" --kill-on-invalid-dep yes \
        --output "$ZOO_OUT/logs/benchmark.log" "$0" --benchmark)
    echo "Submitted $array and $last. The page will be $ZOO_OUT/leaderboard/index.html"
}

train() {
    local method corpus target extra data
    read -r method corpus target < <(sed -n "${SLURM_ARRAY_TASK_ID}p" "$ZOO_OUT/models.txt")
    read -ra extra <<<"${FIT_FLAGS:-}"
    case $corpus in
        urmp) data=(--data.corpus "urmp:$ZOO_URMP") ;;
        mixtures) data=(--data.corpus "urmp:$ZOO_URMP" --model.instruments "$urmp_instruments") ;;
        *) data=(--data.corpus "vocalset:$ZOO_VOCALSET" --data.vocalset.without '[vq-timbre, spoken]') ;;
    esac
    [ "$corpus" != both ] || data+=(--data.corpus+ "urmp:$ZOO_URMP")
    local run="$ZOO_OUT/runs/$method${target:+-$target}"
    bash "$ZOO_JOB" fit --config "$method/paper" "${data[@]}" ${target:+--data.instruments "$target"} \
        --data.cleaning.remove_silence true --run "$run" "${extra[@]}"
    "$timbrezoo" export "$run/checkpoints/last.ckpt" --output "$ZOO_OUT/weights/$method/${target:-any}.safetensors"
}

benchmark() {
    local entries=() extra folder suite
    read -ra extra <<<"${BENCHMARK_FLAGS:-}"
    for folder in "$ZOO_OUT"/weights/*; do
        entries+=(--entry "$(basename "$folder")-paper=$folder")
    done
    for suite in "urmp:$ZOO_URMP" "vocalset:$ZOO_VOCALSET"; do
        bash "$ZOO_JOB" benchmark --suite "$suite" --methods all "${entries[@]}" --out "$ZOO_OUT/results" "${extra[@]}"
    done
    "$timbrezoo" leaderboard "$ZOO_OUT/results" --out "$ZOO_OUT/leaderboard"
}

case ${1:-} in
    --train) train ;;
    --benchmark) benchmark ;;
    *) submit "$@" ;;
esac
