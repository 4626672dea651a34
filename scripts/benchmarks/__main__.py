"""Run the measurements that the docs quote. Keep the machine otherwise idle."""

import argparse
import importlib
import os
import warnings

from benchmarks import released

TOPICS = {
    "speed": "solve beside a NumPy loop and JAX, on one thread (the default)",
    "regression": "solve beside the released commit: the same iterates, and as fast",
    "grids": "solve_many beside the released commit, NumPy on a block and JAX under vmap",
    "sweeps": "a sweep and its repeat beside the released commit",
    "paper": "the whole reproduction beside the released commit",
    "generators": "what the driver adds to a method in plain NumPy",
    "compiled": "a generator with @compiled beside itself in Python and in JAX, and built-in TRIGA",
    "batches": "an epoch of Saga and of Sgd beside scikit-learn, and their memory",
    "outer": "what an outer objective adds to an update",
    "regularisation": "the rules that choose ε, and regularise beside a root search over LSQR",
    "threads": "two threads against one",
    "bandwidth": "the three slowest problems, each beside the limit of its products",
    "layouts": "what each layout gains",
    "scale": "set-up time and memory from 1 to 10 million non-zeros",
    "startup": "the first process ever, and the second",
    "tracking": "the cost of a tracked run as the store grows",
    "selection": "the distance to x*, and min_norm beside other solvers",
    "feedback": "AdaptiveTriga beside IFB and TRIGA on 46 ordinary problems, and the time of its update",
    "select": "select beside two-stage Clarabel on 30 bilevel problems",
}


def main() -> None:
    listing = "\n".join(f"  {name:12}{text}" for name, text in TOPICS.items())
    parser = argparse.ArgumentParser(
        "scripts/benchmark",
        description=__doc__,
        epilog=listing,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("topics", nargs="*", metavar="topic", help="any of those below")
    parser.add_argument(
        "--release", default=released.COMMIT, help="the commit to compare with (default: %(default)s)"
    )
    options = parser.parse_args()
    topics, released.COMMIT = options.topics or ["speed"], options.release
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"unknown topic {unknown.pop()}")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[name] = "1"  # before NumPy is loaded

    from triga_lab import SettingWarning
    from triga_lab.tracking.environment import environment

    warnings.simplefilter("ignore", SettingWarning)
    print(", ".join(f"{key.partition('.')[2]} {value}" for key, value in environment().items()))
    for topic in topics:
        print(f"\n## {topic}: {TOPICS[topic]}\n", flush=True)
        importlib.import_module(f"benchmarks.{topic}").main()


if __name__ == "__main__":
    main()
