"""A query's whole run: plan it, meet the other owner, and answer it."""

from collections.abc import Mapping
from typing import Any

import pyarrow as pa

from psa.crypto.prg import Prg
from psa.protocol.handshake import Terms, spell
from psa.protocol.plan import Plan
from psa.protocol.settings import flag
from psa.query.plan import plan_query
from psa.query.run import no_dealer, run_query
from psa.roles.meeting import meet
from psa.roles.meter import Meter
from psa.roles.party import make_party
from psa.tables.shares import Shares


def answer_query(shares: Shares, sql: str, options: Mapping[str, Any], meter: Meter) -> pa.Table:
    party, notify = make_party(shares.role, options), options["notify"]
    plan = plan_query(shares, sql)
    if plan.needs_dealer and not party.servers:
        raise no_dealer(plan)
    for name, made_with in shares._header.settings.items():
        if name != "min_group" and options.get(name, made_with) != made_with:
            notify(f"{flag(name)} has no effect on a query: these shares have {spell(made_with)}")
    min_group = party.settings.min_group
    if "min_group" not in {*options, *party.job.settings}:
        min_group = int(shares._header.settings.get("min_group", min_group))

    terms: Terms = {"the task": "query", **plan.terms, "--min-group": min_group}
    with meet(party, terms, meter, notify) as meeting:
        meeting.book(Plan("deal" if plan.needs_dealer else "relay"))
        meter.begin("query")
        dealer = meeting.server if plan.needs_dealer else None
        peer = meeting.session.peer
        answer = run_query(plan, shares, peer, dealer, Prg.fresh(), min_group, notify)
        meeting.commit()
    return answer
