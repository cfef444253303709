"""Who an owner is, and how it reaches the others: its options, checked against its job."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from psa.errors import InputError, printable
from psa.net.address import DEFAULT_ADDRESS, Address
from psa.net.keys import SecretKey
from psa.protocol.handshake import ROLES, Role
from psa.protocol.settings import CHOICES, Settings
from psa.roles.identity import job_and_key
from psa.roles.job import Job
from psa.roles.limits import Limits

DEFAULT_TIMEOUT = 600.0


@dataclass(frozen=True)
class Party:
    role: Role
    job: Job
    key: SecretKey
    settings: Settings
    limits: Limits
    timeout: float
    servers: tuple[Address, ...] = ()
    """Empty if the owners meet directly."""
    listen: Address | None = None
    peer: Address | None = None

    def require_server_at_level_2(self) -> None:
        if self.settings.level == 2 and not self.servers:
            raise InputError(
                "--listen and --peer need --level 1, at which P1 learns the common IDs. "
                "Level 2 needs a server"
            )


def make_party(role: Role, options: Mapping[str, Any]) -> Party:
    """`options` are the keywords of the public functions, less those that are None."""
    if role not in ROLES:
        raise InputError(f"the role is p1 or p2, not {printable(repr(role), 40)}")
    job, key = job_and_key(role, options.get("job"), options.get("key"))
    timeout = options.get("timeout", DEFAULT_TIMEOUT)
    if type(timeout) not in (int, float) or not timeout > 0:
        raise InputError(f"--timeout is a number of seconds above 0, not {timeout!r}")
    known = role, job, key, make_settings(job, options), make_limits(options), min(timeout, 1e9)

    ways = [name for name in ("server", "listen", "peer") if name in options]
    if len(ways) > 1:
        raise InputError(f"--{ways[0]} and --{ways[1]} are two ways to meet. Give one")
    if "listen" in options:
        return Party(*known, listen=Address.parse(options["listen"], to_listen=True))
    if "peer" in options:
        return Party(*known, peer=Address.parse(options["peer"]))
    if "server" not in job.keys:
        raise InputError(f"{options['job']} names no server. Give --listen or --peer")
    if "server" in options:
        return Party(*known, servers=(Address.parse(options["server"]),))
    return Party(*known, servers=job.servers or (DEFAULT_ADDRESS,))


def make_settings(job: Job | None, options: Mapping[str, Any]) -> Settings:
    given = {name: options[name] for name in CHOICES if name in options}
    return Settings.settle(job.settings if job else {}, given)


def make_limits(options: Mapping[str, Any]) -> Limits:
    return Limits(**{f.name: options[f.name] for f in fields(Limits) if f.name in options})
