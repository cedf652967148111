"""What users do around a solve: SciPy's interface, checks, sensitivities, and batches."""
