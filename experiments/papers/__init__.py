"""The tables and figures of the SABBa, ROBBO, BRS and knee papers."""
