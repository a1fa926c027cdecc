"""The certificate of bilevel feasibility, and the lower-level oracles that lie outside the core."""
