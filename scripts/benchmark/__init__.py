"""The code behind scripts/bench. `suites` says what is measured; `programs/` run on their own."""
