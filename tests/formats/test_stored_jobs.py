"""Keys, job files and prepared material of every released format still serve a run.

The sample keys are public, and guard nothing.
"""

import shutil
from pathlib import Path

SAMPLES = Path(__file__).parent


def test_format_1(stage):
    for name in ("job-1", "store-1"):
        shutil.copytree(SAMPLES / name, stage.folder, dirs_exist_ok=True)
    expected = stage.tables(20)

    def options(party):
        return "--job", "job.toml", "--key", f"{party}.sample-key", "--store", party

    address = stage.server(*options("server")).address
    for owner in [stage.owner(role, *options(role), "--server", address) for role in ("p1", "p2")]:
        owner.ends(0, "using prepared material")
    assert stage.revealed() == expected
