"""The commented job file that `psa init` writes."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from psa.errors import InputError
from psa.files import write_whole
from psa.net.keys import PublicKey
from psa.protocol.settings import Settings
from psa.roles.job import FORMAT_VERSION, PARTIES, Job, parse_job

_ABOUT = {
    "level": "1: P1 learns the common IDs. 2: no one does.",
    "sharing": '"add" (modulo 2^64) or "xor". Queries need "add".',
    "shuffle": '"osn", or at level 2 "dealer", which is much faster. But with "dealer",\n'
    "# a server that colludes with one owner can read the other's columns.",
    "normalize": 'How IDs are compared: "auto", "exact", "lower", "integer", "email" or "phone".',
    "allow_repeats": "Lets an owner use --duplicates keep, which can identify matched IDs.",
    "shards": "Split the job by ID. All parties learn the number of matches in each shard.",
    "min_group": "A query leaves sums over fewer rows than this unopened.",
}


def write_job(path: Path, options: Mapping[str, Any], *, force: bool) -> None:
    if ("server" in options) != ("server_key" in options):
        raise InputError("--server and --server-key go together")
    if "server" not in options and options.get("level") != 1:
        raise InputError("level 2 needs --server and --server-key. Only --level 1 can do without")
    for party in PARTIES:
        if f"{party}_key" in options:
            PublicKey.parse(options[f"{party}_key"], f"--{party}-key")
    name = re.sub(r"[^\w .-]+", "-", path.stem).lstrip(" .-")[:64] or "job"
    document = {"name": name, **options}
    if "server" in options:
        document["server"] = list(options["server"])
    text = _job_text(parse_job(document))
    with write_whole(path, replace=force) as file:
        file.write(text.encode())
    path.chmod(0o644)


def _job_text(job: Job) -> str:
    lines = [
        "# A job for PSA. All parties hold this same file; it has no secret in it.",
        f"version = {FORMAT_VERSION}",
        f"name = {_toml(job.name)}",
    ]
    if job.servers:
        addresses = [str(address) for address in job.servers]
        lines += ["", "# Where the owners dial. For shards, a list of servers with one key."]
        lines += [f"server = {_toml(addresses if len(addresses) > 1 else addresses[0])}"]
    lines += ["", "# Public keys, as psa keygen prints them. Confirm each with its holder."]
    lines += [f"{party}_key = {_toml(str(key))}" for party, key in job.keys.items()]
    lines += ["", "# A setting stated here binds the owners. One left as a comment is up to them."]
    for name, about in _ABOUT.items():
        value = job.settings.get(name, getattr(Settings, name))
        lines += [
            "",
            f"# {about}",
            f"{'' if name in job.settings else '# '}{name} = {_toml(value)}",
        ]
    return "\n".join(lines) + "\n"


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
