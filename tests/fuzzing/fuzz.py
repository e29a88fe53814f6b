"""Fuzzes the parsers with atheris: python tests/fuzzing/fuzz.py FOLDER [TARGET ...] [-libFuzzer=flag ...]

FOLDER keeps each target's corpus, and the input that failed. To run that again, give its file after the target.

atheris sees the branches of Python code only, and the compiled modules are a black box to it. So `make fuzz` first
grows the corpus on their sources, with SHARDBOOK_UNCOMPILED=1, and then goes on from it on the binaries.
"""

import os
import resource
import sys
from pathlib import Path

import atheris

_TESTS = Path(__file__).parent.parent
sys.path[:0] = str(_TESTS), str(_TESTS / "support")
with atheris.instrument_imports(include=["shardbook"]):
    from fuzz_targets import TARGETS

_BOUNDS = ["-timeout=60", "-max_len=16384"]
# libFuzzer looks at the memory only once a second, and then blames whichever input is running.
_MEMORY_BYTES = 1 << 30


def fuzz(folder, name, flags, inputs):
    target, seeds, words = TARGETS[name]
    corpus, dictionary = folder / name, folder / f"{name}.dict"
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    dictionary.write_text("".join('"{}"\n'.format("".join(f"\\x{byte:02x}" for byte in word)) for word in words))
    places = [f"-dict={dictionary}", f"-artifact_prefix={folder / name}-", *(inputs or [str(corpus)])]
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY_BYTES, _MEMORY_BYTES))
    atheris.Setup([name, *_BOUNDS, *flags, *places], target)
    atheris.Fuzz()


def main(folder, *words):
    flags, inputs = [word for word in words if word.startswith("-")], [word for word in words if "/" in word]
    failed = []
    for name in [word for word in words if word not in flags + inputs] or TARGETS:
        print(f"fuzzing {name}", file=sys.stderr, flush=True)
        # libFuzzer ends its process.
        if not (pid := os.fork()):
            fuzz(Path(folder), name, flags, inputs)
        if os.waitpid(pid, 0)[1]:
            failed.append(name)
    sys.exit(f"failed: {' '.join(failed)}" if failed else 0)


if __name__ == "__main__":
    main(*sys.argv[1:])
