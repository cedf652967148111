"""Is this point a solution, and if not, why?

Start with `rule`, which says what holds. `hints` only saves evaluations. `distance`, `refinement`,
`drift` and `polish` look at x by a Jacobian. `certificate` and `diagnosis` explain failures.
"""
