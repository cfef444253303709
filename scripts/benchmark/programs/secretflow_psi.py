"""secretflow_psi.py ROLE DATA PORT PORT: one side of SecretFlow's RR22. P1 gets the common IDs.

It is given its fastest settings: no check for repeats, no sorting, and a quick redial.
"""

# mypy: disable-error-code="import-not-found"

import sys
from pathlib import Path

from spu import libspu, psi


def main(role: str, data: str, *ports: str) -> None:
    parties = libspu.link.Desc()
    parties.connect_retry_interval_ms, parties.connect_retry_times = 20, 3000
    parties.recv_timeout_ms = 600_000
    for name, port in zip(("p1", "p2"), ports, strict=True):
        parties.add_party(name, f"127.0.0.1:{port}")
    link = libspu.link.create_brpc(parties, ("p1", "p2").index(role))
    csv, out = psi.SourceType.SOURCE_TYPE_FILE_CSV, str(Path.cwd() / f"{role}.matches.csv")
    config = psi.PsiExecuteConfig(
        protocol_conf=psi.PsiProtocolConfig(psi.PsiProtocol.PROTOCOL_RR22, receiver_rank=0),
        input_params=psi.InputParams(csv, data, selected_keys=["email"], keys_unique=True),
        output_params=psi.OutputParams(csv, out, disable_alignment=True),
    )
    psi.psi_execute(config, link)
    link.stop_link()


if __name__ == "__main__":
    main(*sys.argv[1:])
