"""The settings that the parties must agree on."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

from psa.arrays import Sharing
from psa.errors import InputError, printable
from psa.protocol.handshake import spell
from psa.tables.options import RULES

CHOICES: dict[str, tuple[object, ...] | range] = {
    "level": (1, 2),
    "sharing": ("add", "xor"),
    "shuffle": ("osn", "dealer"),
    "normalize": RULES,
    "allow_repeats": (False, True),
    "shards": range(1, 65_537),
    "min_group": range(1, 1 << 32),
}


@dataclass(frozen=True)
class Settings:
    level: int = 2
    sharing: Sharing = "add"
    shuffle: Literal["osn", "dealer"] = "osn"
    normalize: str = "auto"
    allow_repeats: bool = False
    shards: int = 1
    min_group: int = 1

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            check_setting(name, value, flag(name))
        if self.level == 1 and self.shuffle == "dealer":
            raise InputError("--shuffle dealer needs --level 2: level 1 has no third party")

    @classmethod
    def settle(cls, job: Mapping[str, Any], options: Mapping[str, Any]) -> Self:
        """An option may add to the job file, but not contradict it."""
        for name, value in options.items():
            check_setting(name, value, flag(name))
            if job.get(name, value) != value:
                raise InputError(
                    f"{flag(name)} {spell(value)} contradicts the job file, which has "
                    f"{spell(job[name])}. Leave the option out, or change the file for all parties"
                )
        return cls(**{**job, **options})

    def terms(self, *names: str) -> dict[str, str | int | bool]:
        """These settings, or all, under the names of their options."""
        return {flag(name): getattr(self, name) for name in names or CHOICES}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_setting(name: str, value: object, where: str) -> None:
    choices = CHOICES[name]
    if type(value) is not type(choices[0]) or value not in choices:
        if isinstance(choices, range):
            allowed = f"a whole number from {choices[0]} to {choices[-1]:,}"
        else:
            allowed = "one of " + ", ".join(str(choice).lower() for choice in choices)
        raise InputError(f"{where} is {allowed}, not {printable(repr(value), 60)}")
