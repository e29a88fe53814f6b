"""Each target: what takes an input and asserts what must hold, its first inputs, and words to splice in."""

import fuzz_files as files
import fuzz_fix as fix
import fuzz_flow as flow
import fuzz_frames as frames

TARGETS = {
    "packed": (frames.packed, frames.packed_seeds, frames.EDGES + frames.WORDS),
    "json": (frames.json_frame, frames.json_seeds, frames.WORDS),
    "flow": (flow.commands, flow.seeds, [bytes(4)]),
    "decimal": (frames.decimal, frames.decimal_seeds, [b"9" * 9, b"0" * 9, b"e-", b"E+", b".", b"_", b"NaN"]),
    "fix": (fix.messages, fix.seeds, fix.WORDS),
    "fix-store": (files.fix_store, files.fix_store_seeds, frames.EDGES),
    "journal": (files.journal, files.journal_seeds, frames.EDGES),
    "snapshot": (files.snapshots, files.snapshot_seeds, frames.EDGES),
}
