"""From the entries of a case to admittances: per-unit values, the power flow and the Kron reduction."""
