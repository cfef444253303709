"""A server that stays up."""

import re
import signal
import socket
from pathlib import Path

import pyarrow as pa
import pytest

import psa
from tests.library import align_both
from tests.processes import free_address


def test_jobs_run_side_by_side_and_one_harms_no_other(stage):
    expected = stage.tables(500)
    jobs = {name: stage.job(name, "127.0.0.1:1") for name in ("stuck", "absurd", "a", "b")}
    server = stage.server("--key", "server.key", *(f"--job={name}.toml" for name in jobs))

    def start(name, before="", *more):
        return [
            stage.owner(
                role,
                *(*jobs[name][role], "--server", server.address, "--force", *more),
                *("--out", f"{name}-{role}.parquet"),
                before=before if role == "p1" else "",
            )
            for role in ("p1", "p2")
        ]

    patch = "import time; from psa.protocol import matching; matching.cut_tags = lambda tags, _: "
    stuck = start("stuck", patch + "time.sleep(99)")
    server.says("job stuck: phase match")
    absurd = start("absurd", patch + "tags[:3]")
    for _ in range(2):
        for owner in start("a") + start("b", "", "--level", 1, "--force"):
            owner.ends(0)
        for name in "ab":
            assert stage.revealed(f"{name}-p1.parquet", f"{name}-p2.parquet") == expected
    absurd[1].ends(3, "p1 broke the protocol")
    assert stuck[1].running
    server.signal(signal.SIGTERM)
    stuck[1].ends(3, "the server is being stopped")
    log = server.ends(0, "job absurd: failed", "job a: done", "stopped").stderr
    assert all(re.match(r"\d{4}-\d\d-\d\dT\S+Z \w", line) for line in log.splitlines())
    assert "id1" not in log


@pytest.mark.parametrize(
    ("listen", "dial"), [("[::1]", "[::1]"), ("127.0.0.1", "localhost"), ("localhost", "127.0.0.1")]
)
def test_host_names_and_ipv6(stage, listen, dial):
    if ":" in listen:
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            pytest.skip("this machine has no IPv6 loopback")
    expected, port = stage.tables(), free_address().partition(":")[2]
    job = stage.job("ads", f"{dial}:{port}")
    server = stage.start("psa-server", "--once", "--listen", f"{listen}:{port}", *job["server"])
    for command in (stage.owner("p1", *job["p1"]), stage.owner("p2", *job["p2"]), server):
        command.ends(0)
    assert stage.revealed() == expected


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="it reads /proc")
def test_200_jobs_leave_nothing_behind(stage, monkeypatch):
    monkeypatch.setenv("PSA_HOME", stage.environment["PSA_HOME"])
    server = stage.server()
    table = pa.table({"id": range(200), "x": range(200)})

    def fail_late(progress):
        if progress.phase == "share":
            raise psa.InputError("planned")

    def run_until(last, first):
        for number in range(first, last):
            if number % 5 == 0:
                fault = {"progress": fail_late} if number % 2 else {"sharing": "xor"}
                with pytest.raises(psa.Error):
                    align_both(server.address, "dealer", table, table, p1=fault)
            else:
                mode = "level 2" if number % 50 == 1 else "dealer"
                assert align_both(server.address, mode, table, table)[0].match_count == 200
        server.says(rf"(?s)\A(?>.*?: (?:done|failed)){{{last}}}")
        process = Path(f"/proc/{server.pid}")
        memory = int(re.search(r"VmRSS:\s+(\d+)", (process / "status").read_text())[1])
        return *(len(list((process / part).iterdir())) for part in ("task", "fd")), memory

    early, middle, late = run_until(10, 0), run_until(110, 10), run_until(200, 110)
    assert late[0] <= early[0] and late[1] <= early[1]
    assert late[2] - middle[2] < 4 * 1024
